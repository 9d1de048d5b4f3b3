// Sending commands: one at a time, each once, with a sign of work and any refusal in sight.

import { byId, setBanner } from "./dom.js";

let sending = Promise.resolve();
let unanswered = 0;
let refusals = 0;
let isServiceBusy = false;

// Why the values that still stand in their fields were refused, by the fields' names.
export const refused = new Map();

export const isWaiting = () => unanswered > 0;

export function showRefusal(text) {
  setBanner("refusal", text ?? [...refused.values()].join(" "));
}

export function showBusy(isBusy = isServiceBusy) {
  isServiceBusy = isBusy;
  document.body.ariaBusy = String(isBusy || isWaiting());
}

function inTurn(work) {
  unanswered++;
  showBusy();
  sending = sending.then(work).finally(() => {
    unanswered--;
    showBusy();
  });
  return sending;
}

// Gives the refusal, or null. No command overtakes another.
export const send = (order) => inTurn(() => post(order));

// A run must not begin with an old value in place of one that was refused, even a moment ago.
export function sendStart() {
  const before = refusals;
  return inTurn(() => {
    if (refusals === before && !refused.size) return post({ command: "start" });
    showRefusal(`The run was not started. ${[...refused.values()].join(" ") || byId("refusal").textContent}`);
  });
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
  if (refusal) refusals++;
  showRefusal(refusal);
  return refusal;
}

// Until `act` is done, the element's further events of that type do nothing.
export function onEach(element, type, act) {
  let isActing = false;
  element.addEventListener(type, async (event) => {
    event.preventDefault();
    if (isActing || element.ariaDisabled === "true") return;
    isActing = true;
    try {
      await act(event);
    } finally {
      isActing = false;
    }
  });
}

// By its second click, or a held key's repeat, a button may have changed into another.
function ignoreRepeat(event) {
  const isSecondClick = event.detail > 1 && event.target.closest("button, a");
  if (isSecondClick || (event.repeat && event.key === "Enter")) {
    event.preventDefault();
    event.stopPropagation();
  }
}

// Escape waits for no other command, and is repeated behind any Start that is still on its way.
// The key's release counts too, since an open list or a dialog keeps its press to itself.
function escape({ key }) {
  if (key !== "Escape") return;
  post({ command: "escape" });
  if (isWaiting()) send({ command: "escape" });
}

for (const type of ["click", "keydown"]) addEventListener(type, ignoreRepeat, { capture: true });
for (const type of ["keydown", "keyup"]) addEventListener(type, escape, { capture: true });
