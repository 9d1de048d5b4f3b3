// Which cards each step of the work shows, and where.

import { byId } from "./dom.js";

const PLACES = ["left", "middle", "right", "strip"];
const LAYOUTS = {
  prepare: [["setup", "notes"], ["electrodes"], ["raw"], ["spectrum"]],
  record: [[], ["average"], ["run", "notes"], ["tuning", "raw", "head", "map", "sweeps", "noise"]],
  review: [[], ["average"], ["run", "notes"], ["tuning", "head", "map", "sweeps", "analysis"]],
  stored: [["folder"], ["average"], ["run", "notes"], ["sweeps", "changes", "tuning", "head", "map", "exam", "analysis"]],
};
const STEP_OF = { preview: "prepare", finished: "review", failed: "review", review: "stored" };

let followed;

// The step follows the session, and the operator may look at another until that moves on.
export function followState({ state }) {
  const step = STEP_OF[state] ?? "record";
  if (step !== followed) showStep((followed = step));
}

function showStep(step) {
  const focused = document.activeElement;
  document.body.dataset.step = step;
  byId("cards").append(...document.querySelectorAll("main section"));
  LAYOUTS[step].forEach((cards, n) => byId(PLACES[n]).append(...cards.map((name) => byId(`${name}-card`))));
  for (const tab of byId("steps").children) tab.ariaSelected = String(tab.value === step);
  scrollTo(0, 0);
  focused?.focus({ preventScroll: true });
}

for (const tab of byId("steps").children) tab.addEventListener("click", () => showStep(tab.value));
