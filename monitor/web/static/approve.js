// The approval page: shows what a period holds, approves what was shown, and reopens an approval.
"use strict";

(() => {
  const { byId, kept } = effect;
  const { station } = byId("approve").dataset;
  const DAY_MS = 864e5;
  let trial = null;
  let done = null;
  let latest = null;

  function show(title, task) {
    const { from, to, doubts } = task.text;
    const count = task.result.doubts;
    const link = byId("doubted").querySelector("a");
    effect.tell("");
    effect.show(title, task);
    byId("doubted").firstElementChild.textContent = count
      ? `The quality tests still doubt ${count.toLocaleString("en")} ${count > 1 ? "stretches" : "stretch"}${count >= doubts.length ? ", of which these are the worst" : ""}.`
      : "The quality tests doubt nothing in it.";
    link.hidden = !count || !task.dry_run;
    link.search = new URLSearchParams({ from, to });
    actions.showTable(byId("doubts"), count ? doubts : null);
    byId("consent").hidden = !task.dry_run;
    byId("done").hidden = task.dry_run;
    byId("hash").textContent = task.result.approval?.hash ?? "";
    byId("outcome-title").focus();
  }

  async function propose(day) {
    const own = Symbol(day);
    latest = own;
    byId("outcome").hidden = true;
    byId("day").value = day;
    kept.set("day", day);
    // A date alone is the midnight that starts it.
    const to = new Date(Date.parse(day) + DAY_MS).toISOString().slice(0, 10);
    try {
      const task = await effect.run(station, "approve", { to, dry_run: true }, "Adding it up. Nothing is changed yet.");
      if (latest !== own) return;
      trial = task;
      show("If it is approved", task);
    } catch (error) {
      if (latest === own) effect.complain(error);
    }
  }

  async function approve() {
    const shown = trial;
    byId("outcome").hidden = true;
    try {
      done = await effect.run(station, "approve", { to: shown.text.to, note: byId("note").value, shown: shown.effect }, "Locking and hashing the record.");
    } catch (error) {
      if (actions.isOutdated(error)) await propose(byId("day").value);
      return effect.complain(error, true);
    }
    if (JSON.stringify(done.result.figures) !== JSON.stringify(shown.result.figures)) {
      done.result.warnings.unshift("the record changed before it was locked, so these are not the figures that you were shown");
    }
    for (const id of ["day", "note"]) kept.set(id, (byId(id).value = ""));
    show("Approved", done);
  }

  async function reopen(parameters) {
    if (await actions.offer(station, "reopen", parameters, { title: "Reopen", verb: "Reopen it" })) byId("outcome").hidden = true;
  }

  byId("approve").addEventListener("click", ({ target }) => {
    const day = target.closest("[data-day]")?.dataset.day;
    if (day) propose(day);
  });
  byId("approve").addEventListener("submit", (event) => {
    const form = event.target;
    event.preventDefault();
    if (form.id === "period") propose(byId("day").value);
    else if (form.id === "consent") approve();
    else reopen({ from: form.dataset.reopen, reason: form.querySelector("input").value });
  });
  byId("approve").addEventListener("input", ({ target }) => {
    kept.set(target.id, target.value);
    if (target.id !== "day") return;
    latest = null;
    byId("outcome").hidden = true; // It is another day's.
  });
  byId("undo").addEventListener("click", () => reopen(done.undo.parameters));
  for (const input of document.querySelectorAll("[data-kept]")) input.value = kept.get(input.id) ?? "";
})();
