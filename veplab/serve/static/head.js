// Every channel at its place on the head, and scalp maps.

import { nearestSample } from "./average.js";
import { colourImage, conditionStyle, largest, pathOf, roundLimit, scale, showMessage } from "./chart.js";
import { byId, setText, svg } from "./dom.js";

const MOST_PANELS = 64;

// Electrodes crowd at the back of the head, so each takes the free cell of a grid that is nearest
// to its place. Those without a place fill rows below.
export function cellsFor(places) {
  const placed = [...places.keys()].filter((n) => places[n]);
  const side = Math.max(Math.ceil(Math.sqrt(placed.length * 1.7)) | 1, 5);
  const midline = placed.filter((n) => Math.abs(places[n][0]) < 1 / 16);
  const rows = placed.length ? Math.max(side + 1, midline.length) : 0;
  // From 0 to 1 by rank, which spreads a crowd and closes empty space.
  const ranker = (values, ...fixed) => {
    const levels = [...new Set([...fixed, ...values.map((v) => Math.round(v * 8))])].sort((a, b) => a - b);
    return (value) => levels.indexOf(Math.round(value * 8)) / Math.max(levels.length - 1, 1);
  };
  const outward = ranker(placed.map((n) => Math.abs(places[n][0])), 0);
  const backward = ranker(placed.map((n) => -places[n][1]));
  const free = Array.from({ length: side * rows }, (_, n) => [n % side, Math.floor(n / side)]);
  const cells = [];
  for (const n of placed.sort((a, b) => outward(Math.abs(places[a][0])) - outward(Math.abs(places[b][0])))) {
    const [x, y] = places[n];
    const [column, row] = [((side - 1) / 2) * (1 + Math.sign(x) * outward(Math.abs(x))), backward(-y) * (rows - 1)];
    const distance = (cell) => (cell[0] - column) ** 2 + 2 * (cell[1] - row) ** 2;
    cells[n] = free.sort((a, b) => distance(a) - distance(b)).shift();
  }
  const used = [...new Set(placed.map((n) => cells[n][1]))].sort((a, b) => a - b);
  let spare = side * used.length;
  return places.map((_, n) =>
    cells[n] ? [cells[n][0], used.indexOf(cells[n][1])] : [spare % side, Math.floor(spare++ / side)],
  );
}

export function drawHead({ average, focus, layout, sign, status }, choose) {
  const element = byId("head");
  setText("head-scale", "");
  if (!focus || layout?.channels.length !== focus.all_uv.length) {
    return showMessage(element, "No sweep has been accepted yet.");
  }
  const names = layout.channels.slice(0, MOST_PANELS);
  const isGood = (n) => !Object.hasOwn(status.bad_channels, layout.channels[n]);
  const limit = roundLimit(largest(average.conditions.flatMap((c) => c.all_uv.filter((_, n) => isGood(n)).flat())));
  const cells = cellsFor(layout.places.slice(0, MOST_PANELS));
  const [width, height] = [element.clientWidth, element.clientHeight].map(
    (size, axis) => size / (1 + largest(cells.map((cell) => cell[axis]))),
  );
  const times = average.times_ms.filter((_, n) => n % average.step === 0);
  element.replaceChildren();
  names.forEach((name, n) => {
    const [left, top] = [cells[n][0] * width, cells[n][1] * height];
    const x = scale([times[0], times.at(-1)], [left + 4, left + width - 4]);
    const y = scale([-limit * sign, limit * sign], [top + height, top]);
    const style = name === average.channel ? "panel chosen" : "panel";
    const panel = svg("rect", { x: left + 1, y: top + 1, width: width - 2, height: height - 2, rx: 4, class: style });
    panel.addEventListener("pointerdown", () => choose(name));
    element.append(
      svg("path", { d: pathOf([times[0], times.at(-1)], [0, 0], x, y), class: "grid" }),
      ...(isGood(n) ? average.conditions : []).map((each, order) =>
        svg("path", { d: pathOf(times, each.all_uv[n], x, y), class: `trace ${conditionStyle(order)}` }),
      ),
      svg("text", { x: left + 5, y: top + 13 }, isGood(n) ? name : `${name} (bad)`),
      panel,
    );
  });
  const some = names.length < layout.channels.length ? `the first ${names.length}, ` : "";
  setText("head-scale", `${some}±${limit} µV, nose up`);
}

export function drawScalp({ average, focus, layout, cursorMs }) {
  setText("map-time", "");
  if (layout && !layout.map) return showMessage(byId("map"), "A map needs four known sites.");
  if (!focus || layout?.channels.length !== focus.all_uv.length) {
    return showMessage(byId("map"), "No sweep has been accepted yet.");
  }
  const sample = Math.floor(nearestSample(average.times_ms, cursorMs) / average.step);
  const traces = layout.map.channels.map((n) => focus.all_uv[n]);
  drawMap(byId("map"), layout.map, traces.map((trace) => trace[sample]), largest(traces.flat()));
  setText("map-time", `at ${average.times_ms[sample * average.step].toFixed(0)} ms`);
}

// The map is the sum of its basis, each row times its weight.
export function drawMap(element, map, weights, reach) {
  const limit = roundLimit(reach);
  const values = map.pixels.map((_, p) => weights.reduce((sum, w, k) => sum + w * map.basis[k][p], 0) / limit);
  const [width, height] = [element.clientWidth, element.clientHeight];
  const radius = Math.min(width, height - 40) / 2;
  const [cx, cy, head] = [width / 2, (height - 36) / 2, radius * map.head_radius];
  const bar = { x: cx - 35, y: height - 16, width: 70, height: 10, preserveAspectRatio: "none" };
  const ramp = Array.from({ length: 41 }, (_, n) => n / 20 - 1);
  const nose = `M${cx - 0.1 * head},${cy - head}l${0.1 * head},${-0.14 * head}l${0.1 * head},${0.14 * head}`;
  element.replaceChildren(
    svg("image", {
      x: cx - radius,
      y: cy - radius,
      width: 2 * radius,
      height: 2 * radius,
      "clip-path": "circle(48%)",
      href: colourImage(map.size, map.size, values, map.pixels, map.opacity),
    }),
    svg("circle", { cx, cy, r: head * 0.97, class: "outline" }),
    svg("path", { d: map.view === "above" ? nose : "", class: "outline" }),
    ...map.electrodes.map((at) => svg("circle", { cx: cx + at.x * radius, cy: cy - at.y * radius, r: 2, class: "site" })),
    svg("text", { x: cx - radius, y: cy + radius }, "L"),
    svg("text", { x: cx + radius, y: cy + radius, "text-anchor": "end" }, "R"),
    svg("image", { ...bar, href: colourImage(ramp.length, 1, ramp) }),
    svg("text", { x: cx - 41, y: height - 7, "text-anchor": "end" }, `−${limit}`),
    svg("text", { x: cx + 41, y: height - 7 }, `+${limit} µV`),
  );
}
