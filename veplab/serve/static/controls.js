// The buttons of a run, which send commands and follow the service's state.

import { byId, setOptions, setText } from "./dom.js";
import { addNote } from "./form.js";
import { onEach, send, sendStart } from "./orders.js";

export function wireControls(model) {
  const stored = () => (model.status.state === "review" ? { run: model.status.run } : {});
  const cursor = (time_ms) => send({ command: "cursor", ...stored(), condition: model.focus.name, measure: model.focus.channel, peak: byId("peak").value, time_ms });
  const actions = {
    start: () => Promise.all([addNote(), sendStart()]),
    pause: () => send({ command: model.status.state === "paused" ? "resume" : "pause" }),
    stop: () => send({ command: "stop" }),
    repeat: () => send({ command: "repeat" }),
    undo: () => send({ command: "undo" }),
    next: () => Promise.all([addNote(), send({ command: "next" })]),
    quit: () => (stored().run || confirm("End the session? A run in progress is stopped and kept.")) && Promise.all([addNote(), send({ command: "quit" })]),
    impedance: () => send({ command: "impedance" }),
    "measure-size": () => send({ command: "screen", what: "size" }),
    "measure-luminance": () => send({ command: "screen", what: "luminance" }),
    place: () => cursor(model.cursorMs),
    search: () => cursor(null),
  };
  for (const [id, act] of Object.entries(actions)) onEach(byId(id), "click", act);
  byId("peak").addEventListener("change", () => updateControls(model));
}

export function updateControls({ status, focus, average, connected }) {
  const may = (command) => connected && status.commands.includes(command);
  const onMeasured = may("cursor") && Boolean(focus?.main_peak) && focus.channel === average.channel;
  const isComplete = status.plan.length > 0 && status.plan.every((step) => step.state === "done");
  const peaks = focus?.main_peak ? [...new Set([focus.main_peak, ...Object.keys(focus.measures[0].polarities)])] : [];
  setOptions(byId("peak"), peaks);
  const enabled = {
    start: may("start") && !isComplete,
    pause: may("pause") || may("resume"),
    stop: may("stop"),
    repeat: may("repeat") && status.plan.some((step) => step.is_last),
    undo: may("undo") && status.plan.some((step) => step.is_repeated),
    next: may("next") && (isComplete || status.state !== "preview"),
    quit: may("quit"),
    impedance: may("impedance"),
    "measure-size": may("screen"),
    "measure-luminance": may("screen"),
    place: onMeasured,
    search: onMeasured && focus.peaks[byId("peak").value]?.placed_by === "operator",
  };
  // Not `disabled`, which would throw the keyboard's focus off a button that was just pressed.
  for (const [id, on] of Object.entries(enabled)) byId(id).ariaDisabled = String(!on);
  setText("pause", status.state === "paused" ? "Resume" : "Pause");
  setText("next", isComplete ? "End exam" : "Next run");
  for (const id of ["peak", "place", "search"]) byId(id).hidden = !peaks.length;
  if (status.state === "review") return;
  byId("impedance").hidden = !status.impedance.measurable;
  for (const field of byId("typed").elements) field.disabled = !enabled.impedance;
  // They keep their places, so that no button moves under the pointer.
  for (const id of ["repeat", "undo"]) byId(id).hidden = !status.plan.length;
  byId("flash-warning").hidden = status.stimulus !== "psychopy";
  showReportLinks(status, connected && !status.ended);
}

function showReportLinks({ plan, run, stored, exam_folder: examFolder }, isServed) {
  const ofRun = isServed && stored ? `/runs/${run}/report.html` : null;
  const ofExam = isServed && examFolder ? "/report.html" : null;
  const [link, href] = [byId("report"), plan.length ? ofExam : ofRun];
  link.ariaDisabled = String(!href);
  if (href) link.href = href;
  else link.removeAttribute("href");
  byId("run-report").hidden = !(plan.length && ofRun);
  byId("run-report").href = ofRun;
}
