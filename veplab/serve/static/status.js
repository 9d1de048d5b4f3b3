// The state of the run in words and numbers, and the alarm.

import { byId, html, setBanner, setChildren, setLines, setText } from "./dom.js";

const clock = (seconds) => `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;

export function showStatus({ status, average, focus }) {
  const { state, link } = status;
  const subject = status.subject && `subject ${status.subject}`;
  const when = state === "review" ? status.started?.slice(0, 16).replace("T", " ") : `run ${status.run}`;
  const who = [subject, status.eye && `eye: ${status.eye}`, when, status.rig && `rig ${status.rig}`];
  setText("who", who.filter(Boolean).join(" · "));
  setText("state", state[0].toUpperCase() + state.slice(1));
  byId("state").className = state;
  byId("simulated").hidden = !status.simulated;
  setBanner("prompt", status.prompt);
  setBanner("lapse", status.lapse);
  setText("average-title", average?.stored ? "Stored average" : "Running average");
  setText("accepted", String(status.accepted));
  setText("target", (status.may_stop_early ? "at most " : "") + status.target);
  setText("time-left", status.time_left_s ? `${clock(Math.round(status.time_left_s))} left` : "");
  byId("progress").value = status.accepted / (status.target || 1);
  const reasons = Object.entries(status.rejected).map(([reason, count]) => `${reason} ${count}`);
  const counts = status.conditions.filter(({ name }) => status.quotas[name]);
  setText("quotas", counts.map(({ name, accepted }) => `${name}: ${accepted} of ${status.quotas[name]}`).join(" · "));
  setText("precision", status.precision ? `Precision: ${status.precision}` : "");
  setText("rejected", `Rejected: ${reasons.join(", ") || "none"}`);
  setText("message", status.message);
  setText("problem", [status.problem, ...(state === "preview" ? [status.message, ...status.warnings] : [])].join(" ").trim());
  const warnings = status.flags.filter((flag) => isListed(flag, focus));
  setChildren(byId("warnings"), warnings, () => warnings.map(({ code, text }) => html("li", {}, `${text} `, html("code", {}, code))));
  // On a small screen they may lie out of sight.
  setText("warning-count", warnings.length ? `${warnings.length} warning${warnings.length > 1 ? "s" : ""} below` : "");
  setText("timing", status.timing ? `${status.timing.statement} ${status.timing.budget_statement}` : "");
  setText("budget", status.timing?.budget_range ? `Timing may add ${status.timing.budget_range} ms to each time.` : "");
  setText("link", link ? describeLink(link) : "");
  setLines("notes", status.notes.map(({ time_s: at, text }) => `${at === null ? "For the next run:" : clock(Math.round(at))} ${text}`).reverse());
  showMeasurements(focus, status);
}

// The others stand in their own place: the banner, the outcome, or a metric's row.
function isListed({ code, text, condition, measure, metric }, focus) {
  const isInSight = [null, focus?.name].includes(condition) && [null, focus?.channel].includes(measure);
  return isInSight && !metric && text !== focus?.measures[0].reason && !["simulated", "not-detected", "not-measured"].includes(code);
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

function describeOutcome({ name, electrodes, outcome, basis }, yet) {
  const words = { detected: "Response detected", "not detected": `No response detected${yet}`, "not measured": `Not measured${yet}` };
  return `${words[outcome]} on ${electrodes.length > 1 ? `${electrodes.length} electrodes` : name}${basis ? `, by ${basis}` : ""}`;
}

function metricRow({ label, value, interval, unit, measured_from: from, flags }, isMain) {
  const written = (number) => number.toFixed({ "°": 0, sectors: 0, ms: 1, "µV·ms": 1 }[unit] ?? 2);
  const codes = flags.flatMap(({ code, text }) => [" ", html("code", { title: text }, code)]);
  return html(
    "tr",
    { class: isMain ? "main" : "" },
    html("th", { scope: "row", title: from ? `from ${from}` : "" }, label),
    html("td", {}, value === null ? "–" : `${written(value)}\u00a0${unit}`),
    html("td", {}, html("small", {}, interval?.map(written).join(" to ") ?? "", ...codes)),
  );
}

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
  setLines("measures", others.map((each) => describeOutcome(each, yet) + (each.detected ? `: ${each.headline}` : "")));
  const rows = Object.values(measure?.metrics ?? {}).filter((row) => row.value !== null || measure.detected || measure.from_average);
  byId("metrics").hidden = !rows.length;
  setChildren(byId("metrics").tBodies[0], rows, () => rows.map((row) => metricRow(row, measure.headline.startsWith(`${row.label} `))));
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
