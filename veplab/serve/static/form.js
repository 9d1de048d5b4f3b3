// The form for the next run, built from the service's list of settings, and whose visit it is.

import { byId, html, setOptions, setText } from "./dom.js";
import { isWaiting, onEach, refused, send, showRefusal } from "./orders.js";

// The fields that hold what the service has yet to take.
const edited = new Set();

function control({ name, label, help, placeholder, type, choices, may_be_off: mayBeOff }) {
  if (type === "boolean") return html("label", { class: "check", title: help }, html("input", { name, type: "checkbox" }), ` ${label}`);
  const options = [...(mayBeOff ? [["", ""]] : []), ...choices].map(([value, title]) => html("option", { value }, title));
  // A browser's own number field would send what it cannot read as empty.
  const inputmode = { integer: "numeric", number: "decimal" }[type] ?? "text";
  const field = type === "choice" ? html("select", { name }, ...options) : html("input", { name, placeholder, inputmode, autocomplete: "off" });
  return html("label", { title: help }, `${label} `, field);
}

export function buildForms({ form }) {
  if (!form || byId("setup").elements.subject) return;
  for (const field of form) byId(`of-${field.lifetime}`).append(control(field));
  byId("person").prepend(...form.filter((field) => field.is_personal).map(control));
}

// A comma before one or two digits can only be a decimal one.
export const withPoint = (text) => text.trim().replace(/^(\d+),(\d{1,2})$/, "$1.$2");

function valueOf(field, { type, may_be_off: mayBeOff, is_offered: isOffered }) {
  const text = field.value.trim();
  if (type === "boolean") return field.checked;
  if (type === "array") return text.split(",").map((part) => part.trim()).filter(Boolean);
  if (!text && mayBeOff && !isOffered) return "off";
  return type === "number" ? withPoint(text) : text;
}

// A note that was typed and not yet added goes before whatever would make it another run's.
export async function addNote() {
  const field = byId("note").elements.text;
  const text = field.value;
  field.value = "";
  if (text.trim() && (await send({ command: "note", text }))) field.value = text + field.value;
}

async function change(field, { form, status }) {
  const { name } = field;
  const order = { command: "set", changes: { [name]: valueOf(field, form.find((each) => each.name === name)) } };
  if (name === "subject") {
    addNote();
    order.takes_details = true;
  }
  const typed = field.value;
  refused.delete(name);
  const refusal = await send(order);
  if (refusal && field.type === "text") refused.set(name, refusal);
  else if (field.value === typed) edited.delete(name);
  if (!refusal && name === "subject" && status.next.subject && !status.plan.length) forgetTyped();
}

// What was typed for the last person and never taken must not pass to the next.
function forgetTyped() {
  for (const { name } of byId("of-visit").elements) {
    if (refused.delete(name)) edited.delete(name);
  }
  byId("typed").reset();
  showRefusal(null);
}

export function wireForms(model) {
  byId("setup").addEventListener("submit", (event) => event.preventDefault());
  byId("setup").addEventListener("input", ({ target }) => edited.add(target.name));
  byId("setup").addEventListener("change", ({ target }) => change(target, model));
  byId("setup").addEventListener("focusout", ({ target }) => isWaiting() || refused.has(target.name) || edited.delete(target.name));
  onEach(byId("note"), "submit", addNote);
  onEach(byId("next-person"), "click", async () => {
    addNote();
    if (await send({ command: "set", same_person: false, takes_details: true })) return;
    forgetTyped();
    byId("setup").elements.subject.focus();
  });
  onEach(byId("correct-label"), "click", async () => {
    const subject = prompt("The right label for this person, in all their runs of today:", model.status.next.subject)?.trim();
    if (!subject) return;
    refused.delete("subject");
    edited.delete("subject");
    await send({ command: "set", changes: { subject }, same_person: true });
  });
  onEach(byId("rejoin"), "click", () => send({ command: "rejoin" }));
  onEach(byId("correct-runs"), "click", () => send({ command: "set", same_person: true }));
}

export function updateForm({ status, form, layout, connected }) {
  if (status.state === "review") return;
  const maySet = connected && status.commands.includes("set");
  const fields = byId("setup").elements;
  const offered = { ...status.choices, channel: [...new Set(["", status.next.channel ?? "", ...(layout?.channels ?? [])])] };
  for (const { name } of form.filter((field) => field.is_offered)) {
    const unit = name.endsWith("_hz") ? " Hz" : "";
    setOptions(fields[name], offered[name] ?? [], (value) => (value ? value + unit : value === 0 ? "off" : "automatic"));
    fields[name].parentElement.hidden = !offered[name]?.length;
  }
  fields.allow_fast_flicker.parentElement.hidden = !status.is_limit_lifted;
  const values = { ...status.next, ...status.device };
  for (const { name } of form) {
    const field = fields[name];
    field.disabled = !maySet || status.locked.includes(name);
    field.ariaInvalid = String(refused.has(name));
    const [key, value] = field.type === "checkbox" ? ["checked", values[name]] : ["value", [values[name] ?? ""].flat().join(", ")];
    if (!edited.has(name) && !isWaiting() && field[key] !== value) field[key] = value;
  }
  showVisit(status, maySet);
}

function showVisit({ visit, next, plan, commands }, maySet) {
  const isInExam = plan.length > 0;
  byId("next-person").hidden = isInExam && visit.runs > 0;
  byId("next-person").ariaDisabled = String(!maySet || (visit.is_empty && !next.subject));
  byId("correct-label").ariaDisabled = String(!maySet || visit.is_empty);
  byId("correct-runs").ariaDisabled = String(!maySet);
  byId("new-visit").hidden = !commands.includes("rejoin");
  setText("last-visit", `This is a new visit. The earlier details, notes and impedances stay with ${visit.last_subject || "the last person"}.`);
  byId("differs").hidden = !visit.has_new_details;
  setText("correct-runs", `Correct ${visit.runs > 1 ? `all ${visit.runs} runs` : "that run"}`);
}
