// Carries out an action of the API in a dialog: first its effect, then the confirmation, then its undo.
//
// A page includes action_dialog.html, and either calls
//   const task = await actions.offer(station, "invalidate", { from, to }, { title: "Leave out", verb: "Leave it out" });
// or gives a button data-action, data-station, data-title, data-verb and, as JSON, data-parameters.
// With the option `note` (or data-note), the dialog asks why, and sends the answer under that parameter's name.
// `offer` gives the finished task once the dialog is closed, or null if nothing stands changed.
// Each change is also announced by the event "recordchanged" on the document.
"use strict";

const actions = (() => {
  const FIRST_WAIT_MS = 150;
  const LONGEST_WAIT_MS = 1500;
  const TIMEOUT_MS = 30000;
  const dialog = document.getElementById("action");
  const part = (name) => document.getElementById(`action-${name}`);
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1).replace(/\.$/, "")}.`;
  const typeset = (text) => text.replace(/\b(m|ft)3\b/g, "$1³");

  // weirmon answered, and said no. Any other error leaves it unknown whether the request arrived.
  // Its `cause` is the answer, if there was one.
  class Refusal extends Error {}

  // A change was refused, as its effect is no longer the one that was shown.
  const isOutdated = (error) => error?.cause?.parameter === "shown";

  async function ask(path, options) {
    const answer = await fetch(path, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (answer.status === 401) throw new Refusal("you are signed out; sign in again in another tab, and then retry");
    if (answer.status === 413) throw new Refusal("that is too long to send; shorten it");
    const body = await answer.json();
    if (!answer.ok) throw new Refusal(body.error, { cause: body });
    return body;
  }

  // Gives the finished task. `tell` is given each state on the way, and null while the connection is lost.
  async function run(station, action, parameters, tell = () => {}) {
    const path = `/api/v1/stations/${encodeURIComponent(station)}/actions/${action}`;
    let task = await ask(path, { method: "POST", body: JSON.stringify(parameters) });
    let waitMs = FIRST_WAIT_MS;
    while (task.state === "waiting" || task.state === "running") {
      await pause(waitMs);
      waitMs = Math.min(1.4 * waitMs, LONGEST_WAIT_MS);
      try {
        task = await ask(task.task);
        tell(task);
      } catch (error) {
        if (error instanceof Refusal) throw error;
        tell(null);
      }
    }
    if (task.state === "failed") throw new Refusal(task.error, { cause: task });
    if (!task.dry_run && task.changes) document.dispatchEvent(new CustomEvent("recordchanged", { detail: task }));
    return task;
  }

  function element(tag, ...children) {
    const made = document.createElement(tag);
    made.append(...children);
    return made;
  }

  // The first row and the first column are headings.
  function showTable(table, rows) {
    const grouped = (text) => text.replace(/(^|[ (])(\d{5,})/g, (_, before, digits) => before + digits.replace(/\B(?=(\d{3})+$)/g, "\u202f"));
    const row = (cells, index) => element("tr", ...cells.map((cell, column) => element(index && column ? "td" : "th", grouped(typeset(cell)))));
    table.replaceChildren(...(rows ?? []).map(row));
  }

  function showEffect(task) {
    const { summary = "", facts = [], table = null } = task?.text ?? {};
    part("summary").textContent = typeset(summary);
    part("facts").replaceChildren(...facts.flatMap(([label, text]) => [element("dt", label), element("dd", typeset(text))]));
    showTable(part("table"), table);
    part("warnings").replaceChildren(...(task?.result.warnings ?? []).map((text) => element("li", typeset(sentence(text)))));
  }

  // The stage decides, through the style sheet, which parts and buttons show.
  function showStage(stage, status) {
    dialog.dataset.stage = stage;
    part("status").textContent = status;
    // On a small screen the outcome would lie below the edge, and the button that had the focus is gone.
    if (["failed", "done", "ended"].includes(stage)) part("close").focus();
  }

  // Gives the name of the button that is pressed next, or "close" once the dialog is closed.
  function nextChoice() {
    return new Promise((resolve) => {
      if (!dialog.open) return resolve("close");
      // The event of an earlier closing may come after the dialog has opened again.
      dialog.onclose = () => dialog.open || resolve("close");
      dialog.onclick = ({ target }) => target.dataset.choice && resolve(target.dataset.choice);
    });
  }

  // Runs an action with a progress bar, and after a failure offers to retry. Gives null if the user gives up.
  // A refusal of an outdated effect is given back, as a retry cannot help.
  async function attempt(station, action, parameters, isCurrent) {
    const busy = parameters.dry_run ? "Working out the effect. Nothing is changed yet." : "Changing the record.";
    const stage = parameters.dry_run ? "trying" : "working";
    function tell(task) {
      if (!isCurrent()) return;
      if (!task) showStage(stage, "The connection is lost. weirmon goes on, and this page keeps asking.");
      else showStage(stage, task.state === "waiting" ? "Waiting for other work to end." : busy);
      if (task?.progress) part("progress").value = task.progress;
    }
    do {
      part("progress").removeAttribute("value");
      showStage(stage, busy);
      try {
        return await run(station, action, parameters, tell);
      } catch (error) {
        if (!isCurrent()) return null;
        if (!dialog.open && !parameters.dry_run) dialog.showModal(); // A change that failed is never missed.
        if (isOutdated(error)) return error;
        const unknown = parameters.dry_run ? "" : " It may have been done all the same: see the station's history.";
        showStage("failed", error instanceof Refusal ? sentence(error.message) : `weirmon did not answer.${unknown}`);
      }
    } while ((await nextChoice()) === "retry");
    return null;
  }

  async function converse(station, action, parameters, options, isCurrent) {
    part("title").textContent = options.title;
    part("confirm").textContent = options.verb ?? options.title;
    part("why").hidden = !options.note;
    part("note").value = "";
    let done;
    do {
      showEffect(null);
      const trial = await attempt(station, action, { ...parameters, dry_run: true }, isCurrent);
      if (!trial || !isCurrent()) return null;
      showEffect(trial);
      const question = done ? `${sentence(done.message)} This is the effect now.` : "Nothing is changed until you confirm.";
      showStage(trial.changes ? "asking" : "ended", trial.changes ? question : "");
      if ((await nextChoice()) !== "confirm") return null;

      const why = options.note ? { [options.note]: part("note").value } : {};
      done = await attempt(station, action, { ...parameters, ...why, shown: trial.effect }, isCurrent);
    } while (isOutdated(done));
    if (!done || !isCurrent()) return done;
    showEffect(done);
    showStage(done.undo ? "done" : "ended", done.changes ? `Done, in the name of ${done.by}.` : "");
    if ((await nextChoice()) !== "undo") return done;

    const undone = await attempt(station, done.undo.action, done.undo.parameters, isCurrent);
    if (!undone) return done;
    if (!isCurrent()) return null;
    showEffect(undone);
    showStage("ended", "Undone.");
    await nextChoice();
    return null;
  }

  let latest;
  async function offer(station, action, parameters, options) {
    // The work for a dialog that was closed may end while a later one is open, and must not write into that.
    const own = Symbol(action);
    latest = own;
    const isCurrent = () => latest === own;
    dialog.onclick = dialog.onclose = null;
    dialog.showModal();
    const task = await converse(station, action, parameters, options, isCurrent);
    if (isCurrent()) dialog.close();
    return task;
  }

  part("close").addEventListener("click", () => dialog.close());
  document.addEventListener("click", ({ target }) => {
    const { station, action, parameters = "{}", ...options } = target.closest("[data-action]")?.dataset ?? {};
    if (action) offer(station, action, JSON.parse(parameters), options);
  });

  return { offer, run, ask, Refusal, isOutdated, element, sentence, typeset, showTable };
})();
