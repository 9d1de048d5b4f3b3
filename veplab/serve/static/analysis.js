// The source analyses of the last stored run, with maps that follow a time slider.

import { byId, html, setText, svg } from "./dom.js";
import { drawMap } from "./head.js";

let asked = null;
let slider = null;

// The next run may start while these are computed, so they are known by their own run's number.
export async function showAnalysis({ status: { analysis, state } }) {
  byId("analysis-card").hidden = !analysis;
  if (!analysis) return;
  setText("analysis-state", state === "review" ? "of the automatic result" : `of run ${analysis.run}${analysis.ready ? "" : ": working"}`);
  const wanted = analysis.ready ? analysis.run : null;
  if (wanted === asked) return;
  asked = wanted;
  const folder = `/runs/${wanted}/analysis`;
  const summary = wanted && (await fetch(`${folder}/summary.json`).then((reply) => reply.json()).catch(() => null));
  if (wanted !== asked) return;
  byId("analyses").replaceChildren(...(summary?.sections ?? []).map((each) => section(each, folder)));
  slider = summary?.slider;
  byId("slider").hidden = !slider;
  if (!slider) return;
  byId("slider-time").max = slider.times_ms.length - 1;
  byId("slider-time").value = slider.start;
  byId("slider-maps").replaceChildren(
    ...slider.maps.map((map) =>
      html("figure", {}, html("figcaption", {}, map.title), svg("svg", { class: "chart", role: "img", "aria-label": map.title })),
    ),
  );
  drawSlider();
}

export function drawSlider() {
  if (!slider) return;
  const instant = +byId("slider-time").value;
  setText("slider-readout", `${slider.condition}, ${slider.times_ms[instant].toFixed(0)} ms`);
  byId("slider-maps").querySelectorAll("svg").forEach((element, n) => {
    const map = slider.maps[n];
    const weights = slider.courses[instant].map((weight) => weight * map.scale);
    drawMap(element, { ...map, size: slider.size }, weights, map.limit_uv);
  });
}

function section({ title, condition, text, figures, page, error }, folder) {
  return html(
    "details",
    error ? { open: "" } : {},
    html("summary", {}, condition ? `${title}: ${condition}` : title),
    ...[error, ...text].filter(Boolean).map((line) => html("p", {}, line)),
    ...figures.map(({ file, caption }) =>
      html("figure", {}, html("img", { src: `${folder}/${file}`, alt: caption }), html("figcaption", {}, caption)),
    ),
    page ? html("a", { class: "button", target: "_blank", href: `${folder}/${page}` }, "In full") : "",
  );
}
