// The signal as it comes: raw traces, spectrum and the state of each electrode.

import { Chart, largest, setLegend, showMessage } from "./chart.js";
import { byId, html, setChildren, setText } from "./dom.js";

export function drawRaw({ raw, average, sign }) {
  if (!raw) return;
  const spacing = +byId("raw-scale").value;
  const range = [0.3 - raw.traces.length, 1];
  const chart = new Chart(byId("raw"), { range: [-raw.seconds, 0], label: "Time (s)" }, { range }, 78);
  for (const marker of raw.markers) {
    chart.vertical(marker.time_s, "marker");
    if (raw.markers.length <= 12) chart.text(chart.x(marker.time_s) + 3, 18, marker.code.slice(0, 8));
  }
  raw.traces.forEach(({ name, ends_uv: ends }, row) => {
    const times = ends.map((_, n) => ((n >> 1) + 1 - ends.length / 2) * raw.step_s);
    const levels = ends.map((uv) => uv === null ? null : Math.min(Math.max((sign * uv) / spacing - row, range[0]), 1));
    const chosen = name === average?.channel;
    chart.line(times, levels, chosen ? "c0" : "plain");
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

export function showElectrodes({ electrodes: view, status }) {
  if (!view) return;
  setChildren(byId("electrodes"), [view.electrodes, status.bad_channels], () =>
    view.electrodes.map(({ name, quality, range_used: used }) => {
      const word = Object.hasOwn(status.bad_channels, name) ? `${quality}, left out` : quality;
      const share = used === null ? "" : ` · ${Math.round(100 * used)}%`;
      return html(
        "li",
        { class: word === "good" ? "" : "fault" },
        html("b", {}, name),
        html("span", {}, word + share),
        used === null ? "" : html("progress", { value: used, "aria-label": `Range used by ${name}` }),
      );
    }),
  );
  const { gain, uv_per_count: step } = status.device;
  const suggested = view.suggested_gain;
  const advice = suggested === gain
    ? "It suits this signal."
    : `Try ${suggested}: ${suggested > gain ? "the steps would be finer" : "the signal comes close to clipping"}.`;
  const otherwise = view.electrodes.length ? "" : "Waiting for a signal.";
  setText("gain-advice", suggested ? `The gain is ${gain}, or ${+step.toPrecision(3)} µV a step. ${advice}` : otherwise);
}
