// Buttons and forms, which send commands and follow the service's state.

import { byId, setBanner, setOptions, setText } from "./dom.js";

let sending = Promise.resolve();
let unanswered = 0;

// Commands go one at a time, so that Start cannot overtake the setting typed just before it.
export function send(order) {
  document.body.ariaBusy = String(++unanswered > 0);
  sending = sending.then(() => post(order)).finally(() => (document.body.ariaBusy = String(--unanswered > 0)));
  return sending;
}

async function post(order) {
  let refusal = null;
  try {
    const headers = { "Content-Type": "application/json" };
    const reply = await fetch("/api/command", { method: "POST", headers, body: JSON.stringify(order) });
    if (!reply.ok) refusal = reply.status === 409 ? (await reply.json()).error : await reply.text();
  } catch {
    refusal = "The service did not answer.";
  }
  setBanner("refusal", refusal);
  return !refusal;
}

// Escape waits for no other command, and is repeated behind any Start that is still on its way.
// The key's release counts too, since an open list or a dialog keeps its press to itself.
function escape({ key }) {
  if (key !== "Escape") return;
  post({ command: "escape" });
  if (unanswered) send({ command: "escape" });
}

export function wireControls(model) {
  for (const type of ["keydown", "keyup"]) addEventListener(type, escape, { capture: true });
  const stored = () => (model.status.state === "review" ? { run: model.status.run } : {});
  const cursor = (time_ms) => ({ command: "cursor", ...stored(), condition: model.focus.name, measure: model.focus.channel, peak: byId("peak").value, time_ms });
  const orders = {
    start: () => ({ command: "start" }),
    pause: () => ({ command: model.status.state === "paused" ? "resume" : "pause" }),
    stop: () => ({ command: "stop" }),
    repeat: () => ({ command: "repeat" }),
    next: () => ({ command: "next" }),
    quit: () => (stored().run || confirm("End the session? A run in progress is stopped and kept.")) && { command: "quit" },
    impedance: () => ({ command: "impedance" }),
    "measure-size": () => ({ command: "screen", what: "size" }),
    "measure-luminance": () => ({ command: "screen", what: "luminance" }),
    place: () => cursor(model.cursorMs),
    search: () => cursor(null),
  };
  for (const [id, make] of Object.entries(orders)) {
    byId(id).addEventListener("click", () => {
      const order = byId(id).ariaDisabled !== "true" && make();
      if (order) send(order);
    });
  }
  byId("setup").addEventListener("submit", (event) => event.preventDefault());
  byId("setup").addEventListener("change", ({ target: { name, type, checked, value } }) => {
    const { may_be_off: mayBeOff, is_offered: isOffered } = model.form.find((field) => field.name === name);
    const isOff = mayBeOff && !isOffered && !value;
    send({ command: "set", changes: { [name]: type === "checkbox" ? checked : isOff ? "off" : value } });
  });
  byId("note").addEventListener("submit", async (event) => {
    event.preventDefault();
    if (await send({ command: "note", text: event.target.elements.text.value })) event.target.reset();
  });
}

export function updateControls({ status, form, focus, layout, average, connected }) {
  const may = (command) => connected && status.commands.includes(command);
  const onMeasured = may("cursor") && Boolean(focus?.main_peak) && focus.channel === average.channel;
  const enabled = {
    start: may("start"),
    pause: may("pause") || may("resume"),
    stop: may("stop"),
    repeat: may("repeat"),
    next: may("next"),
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
  const peaks = focus?.main_peak ? [...new Set([focus.main_peak, ...Object.keys(focus.measures[0].polarities)])] : [];
  setOptions(byId("peak"), peaks);
  for (const id of ["peak", "place", "search"]) byId(id).hidden = !peaks.length;
  if (status.state === "review") return;
  byId("impedance").hidden = !status.impedance.measurable;
  for (const field of byId("typed").elements) field.disabled = !enabled.impedance;
  byId("repeat").hidden = !enabled.repeat;
  byId("flash-warning").hidden = status.stimulus !== "psychopy";
  const fields = byId("setup").elements;
  const offered = { ...status.choices, channel: [...new Set(["", status.next.channel ?? "", ...(layout?.channels ?? [])])] };
  for (const { name } of form.filter((field) => field.is_offered)) {
    const unit = name.endsWith("_hz") ? " Hz" : "";
    setOptions(fields[name], offered[name] ?? [], (value) => (value ? value + unit : value === 0 ? "off" : "automatic"));
    fields[name].parentElement.hidden = !offered[name]?.length;
  }
  const values = { ...status.next, ...status.device };
  for (const field of fields) {
    field.disabled = !may("set") || status.locked.includes(field.name);
    const typing = field === document.activeElement && field.tagName === "INPUT" && field.type !== "checkbox";
    const [key, value] = field.type === "checkbox" ? ["checked", values[field.name]] : ["value", String(values[field.name] ?? "")];
    if (!typing && !unanswered && field[key] !== value) field[key] = value;
  }
}
