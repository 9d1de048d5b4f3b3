// A folder under review: its runs, its exams, and the changes made to them.

import { chosenSweeps, sweepAt } from "./average.js";
import { byId, html, setBanner, setChildren, setLines, setText } from "./dom.js";
import { withPoint } from "./form.js";
import { onEach, send } from "./orders.js";

function button(label, act, attributes = {}) {
  const element = html("button", attributes, label);
  onEach(element, "click", act);
  return element;
}

// A run opens with its exam's other runs of that stimulus behind it. Those of other exams stay.
function opening({ folder, choice }, number) {
  const { exam, stimulus } = folder[number - 1];
  const alike = folder.filter((each) => exam && stimulus && each.exam === exam && each.stimulus === stimulus);
  const before = folder[choice.run - 1]?.exam;
  const kept = (choice.overlaid ?? []).filter((n) => folder[n - 1]).filter((n) => !folder[n - 1].exam || ![exam, before].includes(folder[n - 1].exam));
  return { run: number, overlaid: [...kept, ...alike.map((each) => each.number)] };
}

export function showFolder(model, choose) {
  const { folder, choice } = model;
  if (!folder) return;
  if (folder[choice.run - 1]?.is_exam !== false) return choose(opening(model, folder.find((each) => !each.is_exam).number));
  const open = (number) => {
    for (const id of ["leave-out", "comment"]) byId(id).reset();
    choose(opening(model, number));
  };
  setChildren(byId("folder"), folder, () =>
    folder.map(({ number, title, is_exam: isExam, exam, about, remark }) => {
      if (isExam) return html("li", { class: "exam" }, html("b", {}, title), html("small", {}, about));
      const tick = html("input", { type: "checkbox", "aria-label": `Overlay ${title}` });
      tick.addEventListener("change", () =>
        choose({ overlaid: [...model.choice.overlaid.filter((n) => n !== number), ...(tick.checked ? [number] : [])] }),
      );
      return html("li", { class: exam ? "take" : "alone" }, tick, button(title, () => open(number)), html("small", {}, about || remark));
    }),
  );
  folder.forEach(({ number, is_exam: isExam }, n) => {
    if (isExam) return;
    const [tick, name] = byId("folder").children[n].children;
    tick.disabled = number === choice.run;
    tick.checked = tick.disabled || choice.overlaid.includes(number);
    name.ariaCurrent = String(number === choice.run);
  });
}

function showReports(id, { run, has_report: hasReport, is_changed: isChanged }) {
  const link = (label, path) => html("a", { class: "button", target: "_blank", href: `/runs/${run}/${path}report.html` }, label);
  setChildren(byId(id), [run, hasReport, isChanged], () => [
    link("Report", isChanged || !hasReport ? "reviewed/" : ""),
    isChanged && hasReport ? link("Automatic", "") : "",
  ]);
}

export function showChanges({ status }) {
  if (status.state !== "review") return;
  const { exam } = status;
  showReports("run-reports", status);
  const own = (owner, prefix) => (owner?.changes ?? []).map((each) => ({ ...each, run: owner.run, text: prefix + each.text }));
  const changes = [...own(status, ""), ...own(exam, "Exam: ")].sort((a, b) => a.time.localeCompare(b.time)).reverse();
  setChildren(byId("changes"), changes, () =>
    changes.map(({ number, run, time, text, in_force: inForce }) =>
      html(
        "li",
        {},
        html(inForce ? "span" : "s", { title: time }, text),
        inForce ? button("Undo", () => send({ command: "undo", run, undoes: number })) : html("small", {}, "undone"),
      ),
    ),
  );
  // A run that is in no exam has only its subject's details here.
  byId("exam-card").hidden = !(exam ?? status).person;
  for (const each of [byId("comment").lastElementChild, byId("exam-reports"), byId("norms")]) each.hidden = !exam;
  setText("exam-title", exam ? "Exam" : "Subject");
  if (exam) showReports("exam-reports", exam);
  setText("norms-name", exam?.norms ?? "no limits");
  const [form, { run, person }] = [byId("person"), exam ?? status];
  if (form.filledFrom !== (form.filledFrom = JSON.stringify([run, person]))) {
    for (const [name, value] of Object.entries(person ?? {})) form.elements[name].value = value ?? "";
  }
}

// While an exam's findings are worked out again, the old ones are hidden but keep their room.
export function showFindings({ status, findings }) {
  const shown = status.exam ? findings : { lines: [], warnings: [] };
  byId("exam-findings").ariaBusy = String(!shown);
  if (!shown) return;
  setLines("findings", shown.lines);
  setLines("exam-warnings", shown.warnings);
}

export function wireReview(model, redraw) {
  const onSubmit = (id, order) =>
    onEach(byId(id), "submit", async (event) => {
      const made = order(event.target.elements, event.submitter.value);
      if (made && !(await send(made)) && id !== "person") event.target.reset();
      redraw();
    });
  onSubmit("leave-out", ({ text }, command) => {
    const sweeps = chosenSweeps();
    if (command === "leave out run" || sweeps?.length) return { command, run: model.status.run, text: text.value, sweeps: sweeps ?? [] };
    setBanner("refusal", "Click sweeps in the picture, or give their numbers, as in 3, 7-9.");
  });
  onSubmit("comment", ({ text }, whose) => ({ command: "comment", run: (whose === "exam" ? model.status.exam : model.status).run, text: text.value }));
  onSubmit("person", (fields) => {
    const person = Object.fromEntries([...fields].filter((each) => each.name && each.value).map((each) => [each.name, each.inputMode === "decimal" ? withPoint(each.value) : each.value]));
    return { command: "person", run: (model.status.exam ?? model.status).run, person };
  });
  onEach(byId("no-norms"), "click", () => send({ command: "norms", run: model.status.exam.run }));
  byId("norms-file").addEventListener("change", ({ target }) => {
    const [[file], reader, { run }] = [target.files, new FileReader(), model.status.exam];
    if (!file) return;
    if (file.size > 300_000) return setBanner("refusal", `${file.name} is too large for a file of limits.`);
    reader.onload = () => send({ command: "norms", run, file_name: file.name, content: reader.result.split(",")[1] ?? "" });
    reader.readAsDataURL(file);
    target.value = "";
  });
  const field = byId("leave-out").elements.sweeps;
  field.addEventListener("input", redraw);
  byId("sweeps").addEventListener("pointerdown", (event) => {
    const [number, chosen] = [sweepAt(event), chosenSweeps() ?? []];
    if (!number) return;
    field.value = (chosen.includes(number) ? chosen.filter((n) => n !== number) : [...chosen, number]).join(", ");
    redraw();
  });
}
