// Charts that the service sends as plain values: a protocol's own, the response's size, and tuning curves.
import { Chart, conditionStyle, setLegend } from "./chart.js";
import { byId, setText, svg } from "./dom.js";

export function drawPlots({ focus }) {
  document.body.classList.toggle("mapping", focus?.measures[0].kind === "map");
  byId("plots").hidden = !focus?.plots.length;
  setText("plots-caption", focus?.plots.find((plot) => plot.is_map)?.x.label ?? "");
  drawAll(byId("plots"), focus?.plots ?? []);
  byId("size").hidden = !focus?.size_plot;
  drawAll(byId("size"), focus?.size_plot ? [focus.size_plot] : []);
}

export function drawTuning({ status: { tuning_plots: plots } }) {
  byId("tuning-card").hidden = !plots.length;
  drawAll(byId("tuning"), plots.slice(0, 1));
  const named = (plots[0]?.series ?? []).filter(({ label }) => label);
  setLegend(byId("tuning-legend"), named.map(({ label, colour }) => [label, `trace ${conditionStyle(colour)}`]));
}

function drawAll(holder, plots) {
  const kinds = plots.map((plot) => (plot.is_square ? "chart square" : "chart"));
  holder.replaceChildren(...plots.map(({ title }, n) => svg("svg", { class: kinds[n], role: "img", "aria-label": title })));
  plots.forEach((plot, n) => {
    const chart = new Chart(holder.children[n], plot.x, plot.y, plot.is_map ? null : undefined);
    for (const series of plot.series) draw(chart, plot, series);
    chart.text(chart.right, chart.top + 10, plot.title, "end");
  });
}

function draw(chart, plot, { style, colour, ...points }) {
  const inside = (axis) => points[axis].map((v) => (v === null ? v : Math.min(Math.max(v, plot[axis].range[0]), plot[axis].range[1])));
  const [xs, ys, paint] = [inside("x"), inside("y"), colour === null ? "plain" : `c${colour % 6}`];
  if (style === "line") return chart.line(xs, ys, points.label && colour !== null ? conditionStyle(colour) : paint);
  if (style === "text") return xs.forEach((x, n) => chart.text(chart.x(x), chart.y(ys[n]) + 4, points.texts[n], "middle", "small"));
  if (style === "area") return chart.area(xs, ys, paint);
  const width = Math.max(0.7 * (chart.x(xs[1]) - chart.x(xs[0])), 1);
  ys.forEach((value, n) => {
    const [x, y] = [chart.x(xs[n]), chart.y(value)];
    if (value === null) return;
    if (style === "bars") chart.add("rect", { x: x - width / 2, y, width, height: chart.bottom - y, class: `filled ${paint}` });
    else chart.add("circle", { cx: x, cy: y, r: 4, class: `filled ${paint}${style === "rings" ? " open" : ""}` });
  });
}
