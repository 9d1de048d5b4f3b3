// Draws the figure of head.html that holds this script. It needs no WebGL and no network.
(() => {
  const figure = document.currentScript.parentElement;
  const head = JSON.parse(figure.querySelector('script[type="application/json"]').textContent);
  const [canvas, strip] = figure.querySelectorAll("canvas");
  const slider = figure.querySelector("input");
  const pen = canvas.getContext("2d");
  const SIDE = canvas.width / 2, TALL = canvas.height - 40, DEGREE = Math.PI / 180;
  let yaw = -25, pitch = 15, waiting = false;

  const unpacked = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const dot = (axis, values, at = 0) => axis[0] * values[at] + axis[1] * values[at + 1] + axis[2] * values[at + 2];

  function surface(data, left, zoom) {
    const vertices = Float32Array.from(unpacked(data.vertices, Int16Array), (tenths) => tenths / 10);
    const triangles = unpacked(data.triangles, Uint16Array);
    const normals = new Float32Array(vertices.length);
    for (let t = 0; t < triangles.length; t += 3) {
      const [a, b, c] = [0, 1, 2].map((n) => 3 * triangles[t + n]);
      for (let i = 0; i < 3; i++) {
        const j = (i + 1) % 3, k = (i + 2) % 3;
        const part = (vertices[b + j] - vertices[a + j]) * (vertices[c + k] - vertices[a + k])
          - (vertices[b + k] - vertices[a + k]) * (vertices[c + j] - vertices[a + j]);
        for (const corner of [a, b, c]) normals[corner + i] += part;
      }
    }
    const ground = unpacked(data.ground, Uint8Array), patterns = unpacked(data.patterns, Int8Array);
    return { ...data, vertices, triangles, normals, ground, patterns, left, zoom };
  }
  const scalp = surface(head.scalp, 0, 1.95), cortex = surface(head.cortex, SIDE, 2.15);

  // To the picture's right, to its top, and to the viewer.
  function axes() {
    const s = Math.sin(yaw * DEGREE), c = Math.cos(yaw * DEGREE);
    const rise = Math.sin(pitch * DEGREE), level = Math.cos(pitch * DEGREE);
    return [[c, s, 0], [-s * rise, c * rise, level], [s * level, -c * level, rise]];
  }
  const flat = ({ zoom }, [right, up], values, at) =>
    [SIDE / 2 + zoom * dot(right, values, at), TALL / 2 - zoom * dot(up, values, at)];

  // Six numbers for each vertex: its pixel, its nearness, and its red, green and blue.
  function lit(mesh, view, instant) {
    const { vertices, normals, ground, patterns, courses, colours, low } = mesh;
    const count = vertices.length / 3, points = new Float32Array(6 * count);
    const lamp = [0, 1, 2].map((i) => -0.25 * view[0][i] + 0.35 * view[1][i] + 0.9 * view[2][i]);
    for (let v = 0; v < count; v++) {
      let value = 0;
      for (let k = 0; k < courses.length; k++) value += courses[k][instant] * patterns[k * count + v];
      const colour = colours[Math.round((colours.length - 1) * Math.min(1, Math.max(0, (value - low) / (1 - low))))];
      const share = (colour[3] / 255) * (ground[5 * v + 3] / 255);
      const facing = dot(lamp, normals, 3 * v) / (Math.hypot(normals[3 * v], normals[3 * v + 1], normals[3 * v + 2]) || 1);
      const light = ((0.45 + 0.58 * Math.max(0, facing)) * ground[5 * v + 4]) / 255;
      points.set([...flat(mesh, view, vertices, 3 * v), dot(view[2], vertices, 3 * v)], 6 * v);
      for (let i = 0; i < 3; i++) points[6 * v + 3 + i] = light * (ground[5 * v + i] * (1 - share) + colour[i] * share);
    }
    return points;
  }

  function paint(mesh, p) {
    const image = pen.createImageData(SIDE, TALL), nearest = new Float32Array(SIDE * TALL).fill(-Infinity);
    const { triangles } = mesh, pixels = image.data;
    for (let t = 0; t < triangles.length; t += 3) {
      const a = 6 * triangles[t], b = 6 * triangles[t + 1], c = 6 * triangles[t + 2];
      const bx = p[b] - p[a], by = p[b + 1] - p[a + 1], cx = p[c] - p[a], cy = p[c + 1] - p[a + 1];
      const area = bx * cy - by * cx;
      if (!area) continue;
      const x0 = Math.max(0, Math.ceil(Math.min(p[a], p[b], p[c]))), x1 = Math.min(SIDE - 1, Math.max(p[a], p[b], p[c]));
      const y1 = Math.min(TALL - 1, Math.max(p[a + 1], p[b + 1], p[c + 1]));
      for (let y = Math.max(0, Math.ceil(Math.min(p[a + 1], p[b + 1], p[c + 1]))); y <= y1; y++) {
        for (let x = x0; x <= x1; x++) {
          const dx = x - p[a], dy = y - p[a + 1], at = y * SIDE + x;
          const v = (dx * cy - dy * cx) / area, w = (bx * dy - by * dx) / area, u = 1 - v - w;
          const near = u * p[a + 2] + v * p[b + 2] + w * p[c + 2];
          if (Math.min(u, v, w) < -1e-4 || near <= nearest[at]) continue;
          nearest[at] = near;
          for (let i = 0; i < 3; i++) pixels[4 * at + i] = u * p[a + 3 + i] + v * p[b + 3 + i] + w * p[c + 3 + i];
          pixels[4 * at + 3] = 255;
        }
      }
    }
    pen.putImageData(image, mesh.left, 0);
  }

  function line(on, points, colour, width) {
    Object.assign(on, { strokeStyle: colour, lineWidth: width });
    on.beginPath();
    for (const point of points) on.lineTo(...point);
    on.stroke();
  }

  function disc(centre, radius, rim, fill) {
    Object.assign(pen, { strokeStyle: rim, fillStyle: fill, lineWidth: 1.6 });
    pen.beginPath();
    pen.arc(...centre, radius, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  }

  function drawScale({ colours, scale }) {
    colours.forEach(([r, g, b, a], n) => {
      pen.fillStyle = `rgb(${r} ${g} ${b} / ${a / 255})`;
      pen.fillRect(120 + 4 * n, TALL + 4, 4, 12);
    });
    pen.fillStyle = "#1c2430";
    [[85, 16], [SIDE / 2, 35], [415, 16]].forEach(([x, y], n) => pen.fillText(scale[n], x, TALL + y));
  }

  function drawTraces(instant) {
    const on = strip.getContext("2d"), { times } = head, { width, height } = strip;
    const x = (n) => 10 + ((width - 20) * n) / Math.max(1, times.length - 1);
    const path = (values) => values.map((value, n) => [x(n), (height / 2) * (1 - 0.95 * value)]);
    on.clearRect(0, 0, width, height);
    for (const trace of head.traces) line(on, path(trace), "#8a919c", 1);
    line(on, path(head.power), "#b3261e", 2.5);
    line(on, [[x(instant), 0], [x(instant), height]], "#1c2430", 1.5);
  }

  function draw() {
    waiting = false;
    const instant = +slider.value, view = axes(), marks = head.marks[instant];
    pen.clearRect(0, 0, canvas.width, canvas.height);
    Object.assign(pen, { font: "16px system-ui, sans-serif", textAlign: "center" });
    for (const mesh of [scalp, cortex]) {
      paint(mesh, lit(mesh, view, instant));
      pen.setTransform(1, 0, 0, 1, mesh.left, 0);
      for (const at of head.electrodes) if (dot(view[2], at) > 5) disc(flat(mesh, view, at), 3.5, "#222", "#fff");
      for (const { at, tip, radius, colour } of (mesh === cortex && marks) || []) {
        disc(flat(mesh, view, at), radius * mesh.zoom, colour, "transparent");
        line(pen, [flat(mesh, view, at), flat(mesh, view, tip)], colour, 4);
        disc(flat(mesh, view, at), 6, "#000", colour);
      }
      pen.fillStyle = "#525c6b";
      for (const [letter, x] of [["L", -105], ["R", 105]]) {
        if (x * view[2][0] > -50) pen.fillText(letter, ...flat(mesh, view, [x, 0, 0]));
      }
      if (mesh.scale) drawScale(mesh);
      pen.resetTransform();
    }
    drawTraces(instant);
    const lacking = marks ? "" : ": no sources were computed for this time";
    figure.querySelector("output").textContent = `${Math.round(head.times[instant])} ms${lacking}`;
  }

  function turn(toYaw, toPitch) {
    [yaw, pitch] = [toYaw, Math.min(90, Math.max(-90, toPitch))];
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
  }

  slider.addEventListener("input", () => turn(yaw, pitch));
  canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId));
  canvas.addEventListener("pointermove", (event) => {
    if (canvas.hasPointerCapture(event.pointerId)) turn(yaw - event.movementX / 2, pitch + event.movementY / 2);
  });
  canvas.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [10, 0], ArrowRight: [-10, 0], ArrowUp: [0, -10], ArrowDown: [0, 10] }[event.key];
    if (!step) return;
    event.preventDefault();
    turn(yaw + step[0], pitch + step[1]);
  });
  for (const button of figure.querySelectorAll("button")) {
    button.addEventListener("click", () => turn(+button.dataset.yaw, +button.dataset.pitch));
  }
  figure.hidden = false;
  draw();
})();
