// A steady response's spectrum and vector, and the tuning curve of a series.

import { Chart, conditionStyle, largest, roundLimit, setLegend, showMessage } from "./chart.js";
import { byId } from "./dom.js";

export function drawSteady({ focus }) {
  const { steady, name } = focus?.measures[0] ?? {};
  byId("steady").hidden = !steady;
  if (!steady) return;
  drawSpectrum(steady, name);
  if (steady.path_uv.length) drawVector(steady);
  else showMessage(byId("vector"), "Power has no phase.");
}

function drawSpectrum({ spectrum_uv: sizes, spectrum_step_hz: step, harmonics }, name) {
  const own = harmonics.map((each) => Math.round(each.frequency_hz / step));
  // The slowest waves are far larger than any response.
  const top = roundLimit(1.1 * largest(sizes.slice(own[0] >> 1)));
  const chart = new Chart(
    byId("steady-spectrum"),
    { range: [0, sizes.length * step], label: "Frequency (Hz)" },
    { range: [0, top], label: `${name} (µV)` },
  );
  const width = Math.max(0.7 * (chart.x(step) - chart.x(0)), 1);
  sizes.forEach((size, n) => {
    const [x, y] = [chart.x(n * step) - width / 2, chart.y(Math.min(size, top))];
    const style = own.includes(n) ? "filled c1" : "filled plain half";
    if (n) chart.add("rect", { x, y, width, height: chart.bottom - y, class: style });
  });
}

function drawVector({ path_uv: path, harmonics: [first] }) {
  const [long, short, angle] = first.region_uv_deg ?? [0, 0, 0];
  const limit = roundLimit(1.1 * (first.amplitude_uv + long));
  const chart = new Chart(
    byId("vector"),
    { range: [-limit, limit], label: `${+first.frequency_hz.toPrecision(3)} Hz, 0° to the right (µV)` },
    { range: [-limit, limit], label: "90° up (µV)" },
  );
  const inside = (part) => path.map((point) => Math.min(Math.max(point[part], -limit), limit));
  const [x, y] = path.at(-1);
  const [cos, sin] = [Math.cos, Math.sin].map((f) => f((angle * Math.PI) / 180));
  const rim = Array.from({ length: 48 }, (_, n) => [long * Math.cos(n / 7.5), short * Math.sin(n / 7.5)]);
  chart.area(rim.map(([u, v]) => x + u * cos - v * sin), rim.map(([u, v]) => y + u * sin + v * cos), "c1");
  chart.line(inside(0), inside(1), "plain");
  chart.line([0, x], [0, y], "mean c1");
  chart.add("circle", { cx: chart.x(x), cy: chart.y(y), r: 3, class: "filled c1" });
}

export function drawTuning({ status }) {
  const curves = status.tuning.filter((curve) => curve.varies === status.tuning[0].varies);
  byId("tuning-card").hidden = !curves.length;
  if (!curves.length) return;
  const points = curves.flatMap((curve) => curve.points);
  const ats = [...new Set(points.map((point) => point.at))];
  const top = largest(points.flatMap(({ amplitude }) => amplitude?.interval ?? amplitude?.value ?? 0));
  const chart = new Chart(
    byId("tuning"),
    { range: [Math.min(...ats) / 1.3, Math.max(...ats) * 1.3], label: curves[0].axis, log: true, ticks: ats },
    { range: [0, roundLimit(top)], label: `${curves[0].measure} (µV)` },
  );
  curves.forEach((curve, n) => {
    const style = conditionStyle(n);
    chart.line(curve.points.map((point) => point.at), curve.points.map((point) => point.amplitude?.value ?? null), style);
    for (const { at, amplitude, outcome } of curve.points.filter((point) => point.amplitude)) {
      if (amplitude.interval) chart.line([at, at], amplitude.interval.map((end) => Math.max(end, 0)), `c${n % 6}`);
      const open = outcome === "detected" ? "" : " open";
      chart.add("circle", { cx: chart.x(at), cy: chart.y(amplitude.value), r: 4, class: `filled c${n % 6}${open}` });
    }
  });
  setLegend(byId("tuning-legend"), curves.filter((curve) => curve.among).map((curve, n) => [curve.among, `trace ${conditionStyle(n)}`]));
}
