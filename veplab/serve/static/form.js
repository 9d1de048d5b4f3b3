// The forms for settings, built from the service's list of them.
import { byId, html } from "./dom.js";

function control({ name, label, help, placeholder, control: type, choices, may_be_off: mayBeOff }) {
  const options = [...(mayBeOff ? [["", ""]] : []), ...choices].map(([value, title]) => html("option", { value }, title));
  const field = type === "select"
    ? html("select", { name }, ...options)
    : html("input", { name, type, placeholder, autocomplete: "off", ...(type === "number" ? { step: "any" } : {}) });
  return type === "checkbox" ? html("label", { class: "check", title: help }, field, ` ${label}`) : html("label", { title: help }, `${label} `, field);
}

export function buildForms({ form }) {
  if (!form || byId("setup").length) return;
  const heading = (field, n) => (field.heading === form[n - 1]?.heading ? [] : [html("h2", {}, field.heading)]);
  byId("setup").append(...form.flatMap((field, n) => [...heading(field, n), control(field)]));
  byId("person").prepend(...form.filter((field) => field.is_personal).map(control));
}
