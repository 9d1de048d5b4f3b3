// The state of each electrode, at its place on the head, and of the screen.

import { byId, html, setChildren, setOptions, setText } from "./dom.js";
import { withPoint } from "./form.js";
import { cellsFor } from "./head.js";
import { onEach, send } from "./orders.js";

export function showElectrodes({ electrodes: view, status, sites }) {
  if (!view || !sites) return;
  const { names, readings, most_kohm: most } = status.impedance;
  const signal = new Map(view.electrodes.map((each) => [each.name, each]));
  const reading = (name) => (Object.hasOwn(readings, name) ? readings[name] : null);
  const shown = names.filter((name) => signal.has(name) || reading(name));
  const described = shown.map((name) => {
    const { quality = "", range_used: used = null } = signal.get(name) ?? {};
    const word = Object.hasOwn(status.bad_channels, name) ? `${quality}, left out` : quality;
    return { name, word, used, impedance: reading(name), isFaulty: (word && word !== "good") || reading(name)?.poor };
  });
  setChildren(byId("electrodes"), [described, sites], () => {
    const cells = cellsFor(shown.map((name) => (Object.hasOwn(sites, name) ? sites[name] : null)));
    return described.map(({ name, word, used, impedance, isFaulty }, n) => {
      const item = html(
        "li",
        { class: isFaulty ? "fault" : impedance ? "good" : "", "data-name": name },
        html("b", {}, name),
        impedance ? html("span", { class: "kohm" }, impedance.text + (impedance.poor ? " !" : "")) : "",
        html("small", {}, word + (used === null ? "" : ` · ${Math.round(100 * used)}%`)),
      );
      item.style.gridArea = `${cells[n][1] + 1} / ${cells[n][0] + 1}`;
      return item;
    });
  });
  setOptions(byId("typed").elements.electrode, names);
  const poor = described.filter(({ impedance }) => impedance?.poor).map(({ name }) => name);
  const none = status.impedance.measurable ? "" : "This source cannot measure impedance: type in your meter's readings.";
  const allGood = Object.keys(readings).length ? `Every impedance that was taken is ${most} kΩ or less.` : none;
  setText("impedance-advice", poor.length ? `Above ${most} kΩ: ${poor.join(", ")}. Clean the skin, add gel, and measure again.` : allGood);
  byId("impedance-advice").className = poor.length ? "fault" : "";
  const faulty = view.electrodes.filter(({ quality }) => quality !== "good");
  setText("faults", faulty.map(({ name, quality }) => `${name}: ${quality}`).join(" · "));
  const { gain, uv_per_count: step } = status.device;
  const suggested = view.suggested_gain;
  const advice = suggested === gain
    ? "It suits this signal."
    : `Try ${suggested}: ${suggested > gain ? "the steps would be finer" : "the signal comes close to clipping"}.`;
  const otherwise = view.electrodes.length ? "" : "Waiting for a signal.";
  setText("gain-advice", suggested ? `The gain is ${gain}, or ${+step.toPrecision(3)} µV a step. ${advice}` : otherwise);
}

export function showScreen({ status: { screen } }) {
  byId("screen").hidden = !screen;
  if (!screen) return;
  setText("screen-size", screen.size);
  const isAssumed = byId("screen-size").classList.toggle("fault", screen.assumed.some((name) => name.endsWith("_mm")));
  const advice = isAssumed ? "Every angle rests on these. Measure them once for this rig." : "";
  setText("screen-luminance", `Luminance ${screen.luminance}`);
  setText("screen-message", screen.busy ? "Answer in the window on the stimulus screen. Escape closes it." : screen.message || advice);
}

byId("electrodes").addEventListener("pointerdown", (event) => {
  const name = event.target.closest("li")?.dataset.name;
  if (!name) return;
  event.preventDefault();
  byId("typed").elements.electrode.value = name;
  byId("typed").elements.kohm.focus();
});

// Each Enter goes on to the next electrode. An empty field takes a reading back.
onEach(byId("typed"), "submit", async (event) => {
  const { electrode, kohm } = event.target.elements;
  if (await send({ command: "impedance", kohm: { [electrode.value]: withPoint(kohm.value) || null } })) return;
  kohm.value = "";
  electrode.selectedIndex = (electrode.selectedIndex + 1) % electrode.length;
});
