// The large average, and the views that explain it: single sweeps and residual noise.

import { Chart, colourImage, conditionStyle, largest, roundLimit, setLegend, showMessage } from "./chart.js";
import { byId, setText } from "./dom.js";

const WAITING = "No sweep has been accepted yet.";

export function nearestSample(times, ms) {
  const share = (ms - times[0]) / (times.at(-1) - times[0]);
  return Math.round(Math.min(Math.max(share, 0), 1) * (times.length - 1));
}

// Returns the chart, from which a pointer's place is turned into a time.
export function drawAverage({ average, focus, cursorMs, sign, sweeps }) {
  const isMissing = focus?.channel === average?.channel && !focus?.measures[0].sweeps;
  if (!focus || isMissing) {
    setLegend(byId("legend"), []);
    setText("readout", "");
    return showMessage(byId("average"), focus ? `Nothing has been measured on ${focus.channel}.` : WAITING);
  }
  const { conditions, times_ms: times } = average;
  const [lows, highs] = [-2, 2].map((n) => focus.mean_uv.map((v, i) => v + n * (focus.error_uv?.[i] ?? 0)));
  const overlays = average.overlays.flatMap((run) => linesOf(run, focus.name)).map(within(times));
  const chosen = (sweeps ?? []).filter((row) => chosenSweeps()?.includes(row.number)).slice(0, 20);
  const drawn = [...overlays.map((each) => each.mean_uv), ...chosen.map((row) => row.uv), lows, highs, ...focus.halves_uv, ...conditions.map((each) => each.mean_uv)];
  // The peaks of a response that changed are those of a part of the run, and lie beyond the average.
  const peaks = focus.channel === average.channel ? focus.measures[0].peaks : {};
  const limit = sign * roundLimit(1.1 * largest([...drawn.flat(), ...Object.values(peaks).map((peak) => peak.value_uv)]));
  const chart = new Chart(
    byId("average"),
    { range: [times[0], times.at(-1)], label: "Time (ms)" },
    { range: [-limit, limit], label: `${average.channel} (µV)` },
  );
  const colour = `c${conditions.indexOf(focus) % 6}`;
  chart.band(times, lows, highs, colour);
  // Other runs show how well it repeats better than its halves do.
  const halves = overlays.length ? [] : focus.halves_uv;
  for (const half of halves) chart.line(times, half, `half ${colour}`);
  const behind = (n) => overlayStyle(n, conditions.length, overlays[n].is_other_eye);
  overlays.forEach((each, n) => chart.line(each.times_ms, each.mean_uv, behind(n)));
  for (const { uv } of chosen) chart.line(uv.map((_, n) => times[n * Math.round(times.length / uv.length)]), uv, "half c4");
  conditions.forEach((each, n) => chart.line(times, each.mean_uv, `mean ${conditionStyle(n)}`));
  markPeaks(chart, peaks, focus.measures[0].polarities, sign);
  const sample = nearestSample(times, cursorMs);
  chart.vertical(times[sample], "cursor");
  setText("readout", `${times[sample].toFixed(1)} ms, ${focus.mean_uv[sample].toFixed(1)} µV`);
  setLegend(byId("legend"), [
    ...conditions.map((each, n) => [each.name, `trace mean ${conditionStyle(n)}`]),
    ...overlays.map((each, n) => [each.label, `trace ${behind(n)}`]),
    ...average.overlays.filter(({ lack }) => lack).map(({ label, lack }) => [`${label} (not drawn: ${lack})`, "absent"]),
    ...(halves.length ? [["halves", `trace half ${colour}`]] : []),
    ...(chosen.length ? [["chosen sweeps", "trace half c4"]] : []),
    ["± 2 SE", `band ${colour}`],
  ]);
  return chart;
}

// Of another run's conditions, the one on show or else all.
function linesOf({ lines, label, is_other_eye }, condition) {
  const same = lines.filter((line) => line.condition === condition);
  return (same.length ? same : lines).map((line) => ({ ...line, is_other_eye, label: same.length ? label : `${label}, ${line.condition}` }));
}

// No overlay has the colour of the run's own lines. Once the others are used up, dots are added.
function overlayStyle(number, own, isOtherEye) {
  const free = Math.max(6 - own, 1);
  const dots = ["", " dotted", " sparse"][Math.floor(number / free) % 3];
  return `behind c${6 - free + (number % free)}${isOtherEye ? " dashed" : ""}${dots}`;
}

// Another run may have a longer window.
const within = (times) => (other) => ({
  ...other,
  mean_uv: other.mean_uv.map((uv, n) => (other.times_ms[n] < times[0] || other.times_ms[n] > times.at(-1) ? null : uv)),
});

// The numbers typed for leaving out, or null if they cannot be read.
export function chosenSweeps() {
  const parts = byId("leave-out").elements.sweeps.value.replace(/\s*(-|–|to)\s*/g, "-").split(/[\s,;]+/).filter(Boolean);
  const ranges = parts.map((part) => part.match(/^(\d{1,5})(?:-(\d{1,5}))?$/));
  if (ranges.some((range) => !range || +range[2] < +range[1])) return null;
  return ranges.flatMap(([, from, to = from]) => Array.from({ length: to - from + 1 }, (_, n) => +from + n));
}

export let sweepAt = () => null;

function markPeaks(chart, peaks, polarities, sign) {
  for (const [name, peak] of Object.entries(peaks)) {
    const [x, y] = [chart.x(peak.time_ms), chart.y(peak.value_uv)];
    const [x1, x2] = (peak.time_ci_ms ?? [peak.time_ms, peak.time_ms]).map(chart.x);
    chart.add("line", { x1, x2, y1: y, y2: y, class: "peak" });
    chart.add("circle", { cx: x, cy: y, r: 3, class: "peak" });
    chart.text(x, y + (polarities[name] === sign ? -11 : 21), name, "middle", "strong");
  }
}

export function drawSweeps({ average, focus, sweeps, status }) {
  const rows = (sweeps ?? []).filter((row) => row.conditions.includes(focus?.name));
  setText("sweeps-scale", "");
  sweepAt = () => null;
  const isStored = status.state === "review";
  const none = isStored ? (status.has_sweeps ? "Reading the sweeps." : "This folder holds no sweeps.") : WAITING;
  if (!rows.length) return showMessage(byId("sweeps"), none);
  const values = rows.reverse().flatMap((row) => row.uv);
  const limit = roundLimit(2 * Math.sqrt(values.reduce((sum, v) => sum + v * v, 0) / values.length));
  const chart = new Chart(
    byId("sweeps"),
    { range: [average.times_ms[0], average.times_ms.at(-1)], label: "Time (ms)" },
    isStored ? { range: [0, rows.length] } : { range: [Math.max(focus.accepted - rows.length, 0), focus.accepted], label: "Sweep" },
  );
  chart.add("image", {
    x: chart.left,
    y: chart.top,
    width: chart.right - chart.left,
    height: chart.bottom - chart.top,
    preserveAspectRatio: "none",
    "image-rendering": "pixelated",
    href: colourImage(rows[0].uv.length, rows.length, values.map((v) => v / limit)),
  });
  setText("sweeps-scale", `${average.channel}, ±${limit} µV, orange up`);
  if (isStored) markRows(chart, rows);
}

// In review each row goes by its marker's number, and can be chosen. The last is on top.
function markRows(chart, rows) {
  const height = (chart.bottom - chart.top) / rows.length;
  rows.forEach(({ number, left_out: isOut }, n) => {
    const box = { x: chart.left, y: chart.top + n * height, width: chart.right - chart.left, height };
    if ((rows.length - 1 - n) % Math.ceil(24 / height) === 0) chart.text(chart.left - 6, box.y + height / 2 + 4, number, "end");
    if (isOut) chart.add("rect", { ...box, class: "left-out" });
    if (chosenSweeps()?.includes(number)) chart.add("rect", { ...box, class: "panel chosen" });
  });
  sweepAt = ({ clientY }) => rows[Math.floor((clientY - chart.element.getBoundingClientRect().top - chart.top) / height)]?.number;
}

export function drawNoise({ focus, status }) {
  setLegend(byId("noise-legend"), [["measured", "trace mean c0"], ["1/√N", "trace dashed plain"]]);
  if (!focus?.noise_uv) return showMessage(byId("noise"), "This needs a few sweeps.");
  const points = [...focus.noise_curve.filter(([n]) => n < focus.accepted), [focus.accepted, focus.noise_uv]];
  const [counts, noise] = [0, 1].map((part) => points.map((point) => point[part]));
  const end = Math.max(focus.accepted, Math.min(status.target, 2 * focus.accepted + 100));
  // Steady noise would follow this line, which is drawn through the present value.
  const steady = Array.from({ length: 100 }, (_, n) => 2 + ((end - 2) * n) / 99);
  const expected = steady.map((count) => focus.noise_uv * Math.sqrt(focus.accepted / count));
  const chart = new Chart(
    byId("noise"),
    { range: [0, end], label: "Accepted sweeps" },
    { range: [0, roundLimit(largest([...noise, ...expected]))], label: `${focus.channel} (µV)` },
  );
  chart.line(steady, expected, "dashed plain");
  chart.line(counts, noise, "mean c0");
}
