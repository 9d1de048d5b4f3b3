// Keeps the connection, holds what the service has sent, and redraws what has changed.

import { drawSlider, showAnalysis } from "./analysis.js";
import { drawAverage, drawNoise, drawSweeps, nearestSample } from "./average.js";
import { updateControls, wireControls } from "./controls.js";
import { byId, setBanner, setOptions } from "./dom.js";
import { showElectrodes, showScreen } from "./electrodes.js";
import { buildForms, updateForm, wireForms } from "./form.js";
import { drawHead, drawScalp } from "./head.js";
import { showBusy } from "./orders.js";
import { showPlan } from "./plan.js";
import { drawPlots, drawTuning } from "./plots.js";
import { showChanges, showFindings, showFolder, wireReview } from "./review.js";
import { drawRaw, drawSpectrum } from "./signal.js";
import { showAlarm, showStatus } from "./status.js";
import { followState } from "./steps.js";

const SILENT_MS = 4000;
// For whoever asks for less motion, traces are redrawn only now and then.
const CALM = matchMedia("(prefers-reduced-motion: reduce)");
const STREAMING = ["raw", "spectrum", "electrodes"];
const held = new Set();

const model = { connected: false, cursorMs: 100, sign: 1, choice: JSON.parse(sessionStorage.getItem("choice")) ?? {} };
const stale = new Set();
let socket;
let heardAt = Date.now();
let averageChart;

// Each painter, with what it shows, and the card without which it has nothing to do.
const PAINTERS = [
  [["status", "average"], showStatus],
  [["status", "average", "layout"], updateControls],
  [["status", "layout"], updateForm],
  [["status"], showPlan],
  [["status", "choice"], () => showBusy(model.connected && isAtWork(model))],
  [["status"], showAnalysis],
  [["average", "layout"], updateChoices],
  [["average"], drawPlots, "average"],
  [["status"], drawTuning, "tuning"],
  [["average", "cursor", "sweeps"], () => (averageChart = drawAverage(model)), "average"],
  [["average", "layout"], () => drawHead(model, chooseChannel), "head"],
  [["average", "layout", "cursor"], drawScalp, "map"],
  [["average", "sweeps"], drawSweeps, "sweeps"],
  [["average"], drawNoise, "noise"],
  [["raw"], drawRaw, "raw"],
  [["spectrum"], drawSpectrum, "spectrum"],
  [["electrodes", "status", "sites"], showElectrodes],
  [["status"], showScreen],
  [["folder", "choice"], () => showFolder(model, choose)],
  [["status"], showChanges],
  [["status", "findings"], showFindings],
];

function isAtWork({ status, choice }) {
  if (status.state === "review") return status.run !== choice.run;
  return status.is_storing || ["starting", "finishing"].includes(status.state);
}

function changed(...names) {
  if (!stale.size) requestAnimationFrame(paint);
  for (const name of names) stale.add(name);
}

function paint() {
  const names = new Set(stale);
  stale.clear();
  if (!model.status) return;
  buildForms(model);
  followState(model.status);
  const conditions = model.average?.conditions ?? [];
  model.focus = conditions.find((each) => each.name === byId("condition").value) ?? conditions[0];
  for (const [shown, painter, card] of PAINTERS) {
    const isInSight = !card || byId(`${card}-card`).closest("main");
    if (isInSight && (names.has("all") || shown.some((name) => names.has(name)))) painter(model);
  }
}

function updateChoices({ average, layout, focus }) {
  setOptions(byId("channel"), layout ? [...layout.channels, ...layout.derivations] : []);
  if (average && document.activeElement !== byId("channel")) byId("channel").value = average.channel;
  setOptions(byId("condition"), average?.conditions.map((each) => each.name) ?? []);
  byId("condition-label").hidden = byId("condition").length < 2;
  if (!focus) return;
  const times = average.times_ms;
  byId("cursor").max = times.length - 1;
  byId("cursor").value = nearestSample(times, model.cursorMs);
  model.cursorMs = times[byId("cursor").value];
}

function choose(changes) {
  const text = JSON.stringify(Object.assign(model.choice, changes));
  sessionStorage.setItem("choice", text);
  if (socket.readyState === WebSocket.OPEN) socket.send(text);
  changed("choice");
}

const chooseChannel = (channel) => choose({ channel });

function moveCursor(sample) {
  if (!model.focus) return;
  byId("cursor").value = sample;
  model.cursorMs = model.average.times_ms[sample];
  changed("cursor");
}

function followPointer(event) {
  if (!averageChart || !event.buttons) return;
  const { left, right } = averageChart;
  const share = (event.clientX - byId("average").getBoundingClientRect().left - left) / (right - left);
  moveCursor(Math.round(Math.min(Math.max(share, 0), 1) * byId("cursor").max));
}

function connect() {
  socket = new WebSocket(`${location.protocol.replace("http", "ws")}//${location.host}/ws`);
  // After a session's end, whatever answers on this port is another.
  socket.onopen = () => (hasEnded() ? location.reload() : choose({}));
  socket.onmessage = (message) => {
    const { view, data } = JSON.parse(message.data);
    if (view === "status" && model.status && (data.state === "review") !== (model.status.state === "review")) return location.reload();
    heardAt = Date.now();
    Object.assign(model, { [view]: data, connected: true });
    if (!CALM.matches || !STREAMING.includes(view)) changed(view);
    else held.add(view);
    if (view === "status" || view === "beat") watch();
  };
  socket.onclose = () => {
    model.connected = false;
    changed("status");
    setTimeout(connect, 1000);
  };
}

const hasEnded = () => model.status && (model.beat ?? model.status).ended;

// Runs on a timer too, since a service that has died or hangs sends nothing to react to.
function watch() {
  if (hasEnded()) {
    showAlarm(null);
    const { folder, exam_folder: exam } = model.status;
    const where = exam ? ` The exam's report is report.html in ${exam}.` : folder ? ` Its last run is in ${folder}.` : "";
    model.status.prompt = `The session has ended.${where}`;
    setBanner("prompt", model.status.prompt);
  } else if (Date.now() - heardAt > SILENT_MS) {
    showAlarm("No contact with veplab. What you see is not live: check its terminal.");
  } else {
    showAlarm(model.status?.alarm);
  }
}

function setSign() {
  model.sign = byId("positive-up").checked ? 1 : -1;
  localStorage.setItem("positive-up", byId("positive-up").checked);
  changed("all");
}

byId("positive-up").checked = localStorage.getItem("positive-up") !== "false";
byId("positive-up").addEventListener("change", setSign);
byId("channel").addEventListener("change", (event) => chooseChannel(event.target.value));
byId("condition").addEventListener("change", () => changed("all"));
byId("cursor").addEventListener("input", (event) => moveCursor(+event.target.value));
byId("average").addEventListener("pointerdown", followPointer);
byId("average").addEventListener("pointermove", followPointer);
byId("slider-time").addEventListener("input", drawSlider);
const resizing = new ResizeObserver(() => {
  changed("all");
  drawSlider();
});
for (const chart of document.querySelectorAll(".chart")) resizing.observe(chart);
setSign();
wireControls(model);
wireForms(model);
wireReview(model, () => changed("sweeps"));
connect();
setInterval(watch, 500);
setInterval(() => held.size && (changed(...held), held.clear()), 2000);
