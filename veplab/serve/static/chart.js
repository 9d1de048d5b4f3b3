// Axes, lines and colour images in SVG.

import { html, setChildren, svg } from "./dom.js";

export const largest = (values) => values.reduce((most, v) => Math.max(most, Math.abs(v)), 0);

// The next of 1, 2 or 5 times a power of ten, or a finer series for an axis's end.
export function roundUp(value, steps = [1, 2, 5, 10]) {
  const power = 10 ** Math.floor(Math.log10(value || 1));
  return power * steps.find((step) => step * power >= (value || 1) * 0.9999);
}

export const roundLimit = (value) => +roundUp(value, [1, 1.5, 2, 3, 4, 5, 6, 8, 10]).toPrecision(2);

function ticks([from, to], count, log) {
  const [low, high] = [Math.min(from, to), Math.max(from, to)];
  const [first, last, step] = log
    ? [Math.log10(low), Math.log10(high), 1]
    : [low, high, roundUp((high - low) / count)];
  const values = [];
  for (let n = Math.ceil(first / step - 1e-9); n * step <= last + 1e-9; n++) {
    values.push(+(log ? 10 ** n : n * step).toPrecision(6));
  }
  return values;
}

export function scale([from, to], [start, end], log = false) {
  const warp = log ? Math.log : (value) => value;
  return (value) => start + ((end - start) * (warp(value) - warp(from))) / (warp(to) - warp(from));
}

// A null breaks the line, since nothing may be drawn across a gap.
export function pathOf(xs, ys, x, y) {
  let pen = "M";
  let path = "";
  ys.forEach((value, n) => {
    if (value !== null) path += `${pen}${x(xs[n]).toFixed(1)},${y(value).toFixed(1)}`;
    pen = value === null ? "M" : "L";
  });
  return path;
}

export function showMessage(element, text) {
  element.replaceChildren(svg("text", { x: "50%", y: "50%", "text-anchor": "middle" }, text));
}

export class Chart {
  // Each axis is {range, label, log, ticks}; a y axis without a label gets no ticks.
  // With a left margin of null it is a square picture without axes.
  constructor(element, xAxis, yAxis, left = 48) {
    const [width, height] = [element.clientWidth, element.clientHeight];
    Object.assign(this, { element, left, right: width - 14, top: 10, bottom: height - 36 });
    this.x = scale(xAxis.range, [left, this.right], xAxis.log);
    this.y = scale(yAxis.range, [this.bottom, this.top], yAxis.log);
    element.replaceChildren();
    if (left === null) {
      const side = Math.min(width, height);
      this.x = scale(xAxis.range, [(width - side) / 2, (width + side) / 2]);
      this.y = scale(yAxis.range, [(height + side) / 2, (height - side) / 2]);
      return;
    }
    for (const value of xAxis.ticks?.map((at) => +at.toPrecision(3)) ?? ticks(xAxis.range, width / 110, xAxis.log)) {
      this.vertical(value, value === 0 ? "zero" : "grid");
      this.text(this.x(value), this.bottom + 15, value, "middle", "x-tick");
    }
    this.text((left + this.right) / 2, height - 3, xAxis.label, "middle");
    if (!yAxis.label) return;
    for (const value of ticks(yAxis.range, height / 45, yAxis.log)) {
      const y = this.y(value);
      this.add("line", { x1: left, x2: this.right, y1: y, y2: y, class: value ? "grid" : "zero" });
      this.text(left - 6, y, value, "end", "y-tick").setAttribute("dy", 4);
    }
    const middle = (this.top + this.bottom) / 2;
    this.text(11, middle, yAxis.label, "middle").setAttribute("transform", `rotate(-90 11 ${middle})`);
  }

  add(tag, attributes, ...children) {
    return this.element.appendChild(svg(tag, attributes, ...children));
  }

  text(x, y, content, anchor = "start", style = "") {
    return this.add("text", { x, y, "text-anchor": anchor, class: style }, String(content));
  }

  vertical(value, style) {
    const x = this.x(value);
    this.add("line", { x1: x, x2: x, y1: this.top, y2: this.bottom, class: style });
  }

  line(xs, ys, style) {
    this.add("path", { d: pathOf(xs, ys, this.x, this.y), class: `trace ${style}` });
  }

  band(xs, lows, highs, style) {
    this.area([...xs, ...[...xs].reverse()], [...lows, ...[...highs].reverse()], style);
  }

  area(xs, ys, style) {
    this.add("path", { d: pathOf(xs, ys, this.x, this.y), class: `band ${style}` });
  }
}

// Beyond the first, conditions differ in dash as well as in colour.
export const conditionStyle = (number) => `c${number % 6}${number % 2 ? " dashed" : ""}`;

export function setLegend(element, entries) {
  setChildren(element, entries, () =>
    entries.map(([label, style]) => {
      const d = style.includes("band") ? "M0,0H22V12H0Z" : "M0,6H22";
      return html("span", {}, svg("svg", {}, svg("path", { d, class: style })), label);
    }),
  );
}

const [NEGATIVE, NEUTRAL, POSITIVE] = [[70, 170, 255], [32, 38, 48], [255, 130, 60]];

// A data URL with one pixel for each of `values`, which run from -1 (blue) to 1 (orange).
export function colourImage(width, height, values, pixels = null, opacity = null) {
  const canvas = html("canvas", { width, height });
  const image = new ImageData(width, height);
  values.forEach((value, n) => {
    const [end, share] = [value < 0 ? NEGATIVE : POSITIVE, Math.min(Math.abs(value), 1)];
    const colour = NEUTRAL.map((neutral, part) => neutral + share * (end[part] - neutral));
    image.data.set([...colour, opacity ? 2.55 * opacity[n] : 255], 4 * (pixels ? pixels[n] : n));
  });
  canvas.getContext("2d", { willReadFrequently: true }).putImageData(image, 0, 0);
  return canvas.toDataURL();
}
