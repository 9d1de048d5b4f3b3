// The state of the run in words and numbers, and the alarm.

import { byId, html, setBanner, setChildren, setLines, setText } from "./dom.js";

const clock = (seconds) => `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;

export function showStatus({ status, average, focus }) {
  const { state, link } = status;
  const subject = status.subject && `subject ${status.subject}`;
  const when = state === "review" ? status.started?.slice(0, 16).replace("T", " ") : `run ${status.run}`;
  const who = [status.rig && `rig ${status.rig}`, subject, status.eye && `eye: ${status.eye}`, when];
  setText("who", who.filter(Boolean).join(" · "));
  setText("state", state[0].toUpperCase() + state.slice(1));
  byId("state").className = state;
  byId("simulated").hidden = !status.simulated;
  setBanner("prompt", status.prompt);
  setText("average-title", average?.stored ? "Stored average" : "Running average");
  setText("accepted", String(status.accepted));
  setText("target", (status.may_stop_early ? "at most " : "") + status.target);
  setText("time-left", status.time_left_s ? `${clock(Math.round(status.time_left_s))} left` : "");
  byId("progress").value = status.accepted / (status.target || 1);
  const reasons = Object.entries(status.rejected).map(([reason, count]) => `${reason} ${count}`);
  const counts = status.conditions.filter(({ name }) => status.quotas[name]);
  setText("quotas", counts.map(({ name, accepted }) => `${name}: ${accepted} of ${status.quotas[name]}`).join(" · "));
  setText("rejected", `Rejected: ${reasons.join(", ") || "none"}`);
  setText("message", status.message);
  setText("problem", state === "preview" ? [status.message, ...status.warnings].join(" ").trim() : "");
  setChildren(byId("plan"), status.plan, (steps) =>
    steps.map(({ description, state: done }) =>
      html("li", { class: done === "to do" ? "" : done, "aria-current": done === "now" }, `${done === "done" ? "✓ " : ""}${description.replace(" eye", "").replace(" checks", "").replace("replicate ", "#")}`),
    ),
  );
  const doubts = [...(focus?.hints ?? []), ...(focus?.scalp?.hints ?? []), ...status.warnings];
  setLines("warnings", doubts);
  // On a small screen they may lie out of sight.
  setText("doubts", doubts.length ? `${doubts.length} warning${doubts.length > 1 ? "s" : ""} below` : "");
  setText("timing", status.timing ? `${status.timing.statement} ${status.timing.budget_statement}` : "");
  setText("budget", status.timing?.budget_range ? `Timing may add ${status.timing.budget_range} ms to each interval.` : "");
  setText("link", link ? describeLink(link) : "");
  setLines("notes", status.notes.map((note) => `${clock(Math.round(note.time_s))} ${note.text}`).reverse());
  byId("report").hidden = !status.stored;
  byId("report").href = `/runs/${status.run}/report.html`;
  showMeasurements(focus, status);
}

function describeLink(link) {
  const counted = (count, what) => count && `${count} ${what}`;
  const facts = [
    `${link.samples_lost} of ${link.samples} samples lost`,
    counted(link.samples_recovered, "fetched again"),
    counted(link.bad_frames, "damaged frames"),
    counted(link.reconnections, "reconnections"),
    counted(link.markers_missing, "markers missing"),
    link.clock_error_ppm && `clock ${Math.round(link.clock_error_ppm)} ppm`,
  ];
  return `Link${{ true: " up", false: " down" }[link.connected] ?? ""}: ${facts.filter(Boolean).join(", ")}.`;
}

function describeOutcome({ name, outcome, steady }, yet) {
  const words = { detected: "Response detected", "not detected": `No response detected${yet}`, "not measured": `Not measured${yet}` };
  return `${words[outcome]} on ${name}${steady ? `, by ${steady.basis}` : ""}`;
}

const quantities = (measure) => Object.values(measure?.quantities ?? {}).map(({ label, text }) => `${label} ${text}`);

// The measure of the chosen channel comes first.
function showMeasurements(focus, { stored }) {
  const [[measure, ...others], yet] = [focus?.measures ?? [], stored ? "" : " yet"];
  setText("detection", measure ? describeOutcome(measure, yet) : "");
  byId("detection").className = focus?.detected ? "yes" : "";
  const evidence = measure?.reason ? [measure.reason] : measure && [
    measure.p_value < 1e-4 ? "p < 0.0001" : `p = ${measure.p_value.toPrecision(2)}`,
    measure.noise_uv !== null && `residual noise ${measure.noise_uv.toFixed(2)} µV`,
    measure.snr !== null && `SNR ${measure.snr.toFixed(1)}`,
    measure.detectable_uv !== null && `would find ${measure.detectable_uv.toFixed(1)} µV`,
  ];
  setText("scalp", focus?.scalp?.statement ?? "");
  byId("scalp").className = focus?.scalp?.detected ? "yes" : "dim";
  setText("evidence", evidence ? evidence.filter(Boolean).join(" · ") : "");
  const lines = others.map((each) => {
    const peak = each.peaks[each.main_peak];
    const found = [...(peak ? [`${each.main_peak} at ${peak.time_ms.toFixed(1)} ms`] : []), ...quantities(each).slice(0, 2)];
    return describeOutcome(each, yet) + (found.length ? `: ${found.join("; ")}` : "");
  });
  setLines("quantities", quantities(measure));
  setLines("measures", lines);
  const clear = measure?.peaks ?? {};
  const peaks = (focus?.peak_names ?? []).filter((name) => clear[name] || measure?.unclear.includes(name)).map((name) => [name, clear[name]]);
  byId("peaks").hidden = !peaks.length;
  setChildren(byId("peaks").tBodies[0], peaks, () =>
    peaks.map(([name, peak]) => {
      if (!peak) return html("tr", {}, html("th", { scope: "row" }, name), html("td", { colspan: 3, class: "dim" }, "unclear"));
      const interval = peak.time_ci_ms?.map((ms) => ms.toFixed(1)).join(" to ");
      return html(
        "tr",
        { class: name === focus.main_peak ? "main" : "" },
        html("th", { scope: "row" }, name),
        html("td", {}, peak.time_ms.toFixed(1)),
        html("td", {}, html("small", {}, peak.placed_by === "operator" ? "placed by you" : interval ?? "")),
        html("td", {}, `${peak.amplitude_uv.toFixed(1)} `, html("small", {}, `from ${peak.amplitude_from}`)),
      );
    }),
  );
}

let audio;
let beepedAt = 0;

// Browsers allow sound only once the page has been touched.
for (const type of ["pointerdown", "keydown"]) {
  addEventListener(type, () => (audio ??= new AudioContext()), { once: true });
}

export function showAlarm(text) {
  setBanner("alarm", text);
  document.body.classList.toggle("alarmed", Boolean(text));
  document.title = text ? "NO DATA · veplab" : "veplab";
  if (text && audio && byId("sound").checked && Date.now() - beepedAt > 3000) {
    beepedAt = Date.now();
    const tone = new OscillatorNode(audio, { frequency: 880 });
    tone.connect(new GainNode(audio, { gain: 0.15 })).connect(audio.destination);
    tone.start();
    tone.stop(audio.currentTime + 0.25);
  }
}
