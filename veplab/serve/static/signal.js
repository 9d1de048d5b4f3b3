// The signal as it comes: raw traces and their spectrum.

import { Chart, largest, setLegend, showMessage } from "./chart.js";
import { byId } from "./dom.js";

export function drawRaw({ raw, average, sign }) {
  if (!raw) return;
  const spacing = +byId("raw-scale").value;
  const range = [0.3 - raw.traces.length, 1];
  const chart = new Chart(byId("raw"), { range: [-raw.seconds, 0], label: "Time (s)" }, { range }, 78);
  for (const marker of raw.markers) {
    chart.vertical(marker.time_s, "marker");
    if (60 * raw.markers.length <= chart.right - chart.left) chart.text(chart.x(marker.time_s) + 3, 18, marker.code.slice(0, 9));
  }
  raw.traces.forEach(({ name, ends_uv: ends }, row) => {
    const times = ends.map((_, n) => ((n >> 1) + 1 - ends.length / 2) * raw.step_s);
    const levels = ends.map((uv) => uv === null ? null : Math.min(Math.max((sign * uv) / spacing - row, range[0]), 1));
    const chosen = name === average?.channel;
    chart.line(times, levels, chosen ? "c0" : "plain");
    if (!chosen && row % Math.ceil((11 * raw.traces.length) / (chart.bottom - chart.top))) return;
    chart.text(chart.left - 6, chart.y(-row) + 4, name.slice(0, 10), "end", chosen ? "strong" : "");
  });
}

export function drawSpectrum({ spectrum, average }) {
  if (!spectrum) return showMessage(byId("spectrum"), "This needs two seconds of signal.");
  const top = 10 ** Math.ceil(Math.log10(largest([1, ...spectrum.raw, ...spectrum.filtered])));
  const chart = new Chart(
    byId("spectrum"),
    { range: [spectrum.hz[0], spectrum.hz.at(-1)], label: "Frequency (Hz)", log: true },
    { range: [top / 1e4, top], label: `${spectrum.channel} (µV/√Hz)`, log: true },
    56,
  );
  const floored = (values) => values.map((value) => Math.max(value, top / 1e4));
  chart.line(spectrum.hz, floored(spectrum.raw), "c1 dashed");
  chart.line(spectrum.hz, floored(spectrum.filtered), "c0");
  setLegend(byId("spectrum-legend"), [["as recorded", "trace c1 dashed"], ["drift removed", "trace c0"]]);
}
