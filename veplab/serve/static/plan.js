// An exam's plan. A run that is done can be recorded again from here, or go back to another take.

import { byId, html, setChildren, setText } from "./dom.js";
import { onEach, send } from "./orders.js";

const short = (description) => description.replace(" eye", "").replace(" checks", "").replace("replicate ", "#");

let chosen;

function offer(step) {
  chosen = step.name;
  setText("takes-title", `For the ${step.description}, ${step.take ? `the exam uses ${step.take}` : "a new take is to come"}.`);
  byId("record-again").hidden = !step.take;
  byId("use-other").hidden = !step.other_take;
  setText("use-other", `Use ${step.other_take}`);
  byId("takes").showModal();
}

export function showPlan({ status: { plan, commands } }) {
  const isBetweenRuns = commands.includes("repeat") || commands.includes("undo");
  if (!isBetweenRuns) byId("takes").close(); // It would stand in the way of Stop.
  setChildren(byId("plan"), [plan, isBetweenRuns], () =>
    plan.map((step) => {
      const button = html("button", { title: step.description }, `${step.state === "done" ? "✓ " : ""}${short(step.description)}`);
      button.disabled = !(isBetweenRuns && (step.take || step.other_take));
      button.addEventListener("click", () => offer(step));
      return html("li", { class: step.state === "to do" ? "" : step.state, "aria-current": step.state === "now" }, button);
    }),
  );
}

for (const [id, command] of [["record-again", "repeat"], ["use-other", "undo"]]) {
  onEach(byId(id), "click", () => {
    byId("takes").close();
    return send({ command, step: chosen });
  });
}
