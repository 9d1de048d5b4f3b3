// Building elements. Text only ever goes in as text nodes, so no label can become markup.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Leaves equal text alone, so that a selection stays and a screen reader does not repeat itself.
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export function setBanner(id, text) {
  setText(id, text ?? "");
  byId(id).hidden = !text;
}

// Rebuilds an element's children only when `source` has changed.
export function setChildren(element, source, build) {
  const key = JSON.stringify(source);
  if (element.builtFrom !== key) element.replaceChildren(...build(source));
  element.builtFrom = key;
}

export const setLines = (id, lines) => setChildren(byId(id), lines, () => lines.map((line) => html("li", {}, line)));

export function setOptions(select, values, label = String) {
  const chosen = select.value;
  setChildren(select, values, () => values.map((value) => new Option(label(value), value)));
  if (values.map(String).includes(chosen) && select.value !== chosen) select.value = chosen;
}
