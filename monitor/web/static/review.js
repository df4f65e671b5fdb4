// Steps through a station's doubts. The address's fragment keeps the place, so that a reload goes on from there.
"use strict";

(() => {
  const LEAST_MARGIN_MS = 30 * 6e4;
  const LEAST_MARGIN_STEPS = 12;
  const part = (id) => document.getElementById(id);
  const made = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const { source, station } = part("review").dataset;
  const filters = part("filters").elements;
  const asked = new URLSearchParams(location.hash.slice(1));
  const overlap = (a, b) => a[0] < b[1] && b[0] < a[1];
  const isWithin = (inner, outer) => outer[0] <= inner[0] && inner[1] <= outer[1];
  const isSame = (a, b) => Boolean(a && b) && a.join() === b.join();

  let list = { causes: {}, doubts: [] };
  let filter = asked.get("show") ?? "";
  let wanted = asked.has("at") && { cause: asked.get("cause"), span: [Number(asked.get("at")), Number(asked.get("at")) + 1] };
  let place = 0;
  let current, chosen, request, lastSettled;
  // A list that comes while the dialog is open is held, so that the doubt under it stays the one that it is about.
  let isActing = false;
  let held;

  const chart = stationChart({ onSelect: (span) => (stretch ? stretch.pick(span) : chart.showAround(span)) });
  const stretch = part("stretch") && stretchTools(chart, { onChange: showChoice, act });
  const isLeftOut = (doubt) => list.causes[doubt.cause].isLeftOut;
  const groups = { "": () => true, counted: (doubt) => !isLeftOut(doubt), open: (doubt) => doubt.span[1] > list.approvedMs };
  const passes = (doubt, show) => (Object.hasOwn(groups, show) ? groups[show](doubt) : show === doubt.cause);
  const staysOut = () => Boolean(current) && isLeftOut(current) && isSame(chosen, current.span);

  function inOrder() {
    const found = list.doubts.filter((doubt) => passes(doubt, filter));
    return filters.order.value === "time" ? found.sort((a, b) => a.span[0] - b.span[0]) : found;
  }

  function showFilters() {
    const causes = Object.entries(list.causes).map(([name, { title }]) => [name, title]);
    const open = list.approvedMs === null ? [] : [["open", "Not yet approved"]];
    const options = [["", "Every cause"], ["counted", "Those that count"], ...open, ...causes.sort()]
      .map(([show, words]) => [show, words, list.doubts.filter((doubt) => passes(doubt, show)).length])
      .filter(([, , count]) => count);
    if (!options.some(([show]) => show === filter)) filter = "";
    filters.show.replaceChildren(...options.map(([show, words, count]) => new Option(`${words} (${count})`, show, false, show === filter)));
  }

  function showChoice(span) {
    chosen = span;
    part("stretch").elements.invalidate.firstChild.textContent = staysOut() ? "Keep it out" : "Leave out";
    part("adjusted").textContent = isSame(span, current?.span)
      ? "To settle only a part, drag on the chart or move the handles."
      : "You have changed the stretch. Its own effect is shown before you confirm.";
  }

  function showInContext() {
    const [fromMs, toMs] = current.span;
    const marginMs = Math.max(toMs - fromMs, LEAST_MARGIN_STEPS * current.stepMs, LEAST_MARGIN_MS);
    chart.fitLeftOut(isLeftOut(current));
    chart.show({ fromMs: fromMs - marginMs, toMs: toMs + marginMs });
    if (stretch) stretch.set(current.span);
    else chart.highlight(current.span);
  }

  // Shows the wanted doubt, or what is left of it, or else the one that now has its place.
  function show() {
    showFilters();
    const doubts = inOrder();
    const found = doubts.findIndex((doubt) => wanted && doubt.cause === wanted.cause && overlap(doubt.span, wanted.span));
    place = found < 0 ? Math.max(Math.min(place, doubts.length - 1), 0) : found;
    const before = current;
    wanted = current = doubts[place];
    part("doubt").hidden = part("filters").hidden = !current;
    if (!current) return;

    const cause = list.causes[current.cause];
    part("count").textContent = `${place + 1} of ${doubts.length}`;
    part("previous").setAttribute("aria-disabled", place === 0);
    part("next").setAttribute("aria-disabled", place === doubts.length - 1);
    part("cause").textContent = cause.title;
    part("counts").textContent = cause.isLeftOut ? "Left out now" : "Counts now";
    part("counts").className = `tag ${cause.isLeftOut ? "quiet" : "warning"}`;
    part("meaning").textContent = cause.meaning;
    part("look-for").textContent = cause.lookFor;
    part("when").textContent = current.when;
    part("facts").replaceChildren(...current.facts.flatMap(([label, text]) => [made("dt", label), made("dd", text)]));
    history.replaceState(null, "", `#${new URLSearchParams({ show: filter, order: filters.order.value, cause: current.cause, at: current.span[0] })}`);
    // A new list must not undo what the operator has adjusted meanwhile.
    if (before?.cause === current.cause && isSame(before.span, current.span)) return;
    stretch?.suggest({ key: cause.wrongKey, needsRule: cause.needsRule });
    showInContext();
  }

  function step(by) {
    wanted = inOrder()[place + by] ?? current;
    show();
  }

  function adopt(fresh) {
    list = fresh;
    part("summary").textContent = list.summary;
    part("remarks").replaceChildren(...list.remarks.map((text) => made("li", text)));
    show();
  }

  async function load() {
    request?.abort();
    const own = new AbortController();
    request = own;
    held = null;
    part("retry").hidden = true;
    part("summary").textContent = "Looking through the record…";
    let reason = "weirmon did not answer";
    try {
      const answer = await fetch(source, { signal: own.signal });
      const body = await answer.json();
      if (answer.ok && isActing) held = body;
      else if (answer.ok) adopt(body);
      if (answer.ok) return;
      reason = body.error;
    } catch {
      if (own !== request) return;
    }
    part("summary").textContent = `The list could not be ${list.doubts.length ? "brought up to date" : "loaded"}: ${reason}.`;
    part("retry").hidden = false;
  }

  // Goes on at once, without waiting for the new list.
  function passOver(span) {
    const isOpen = (doubt) => !isWithin(doubt.span, span);
    wanted = inOrder().slice(place).find(isOpen);
    list.doubts = list.doubts.filter(isOpen);
  }

  async function act(action, parameters, options) {
    if (action === "invalidate" && staysOut()) return keepOut();
    const [doubt, span] = [current, chosen]; // The operator may close the dialog and step on before it has ended.
    isActing = true;
    const task = await stretch.offer(action, parameters, options);
    if (task?.undo) {
      lastSettled = { doubt, undo: task.undo };
      const verdict = { accept: "Accepted", invalidate: "Left out", rerate: "Re-rated" }[action];
      tell(`${verdict}, as correction ${task.result.correction}.`, true);
      if (action !== "rerate") passOver(span);
    }
    endActing();
  }

  function endActing() {
    isActing = false;
    if (held) adopt(held);
    else show();
    held = null;
  }

  function keepOut() {
    const isLast = place === inOrder().length - 1;
    tell(`Nothing was changed: it stays left out, and listed.${isLast ? " That was the last." : ""}`, false);
    step(1);
  }

  function tell(text, hasUndo) {
    part("settled").hidden = false;
    part("settled").querySelector("span").textContent = text;
    part("settled").querySelector("button").hidden = !hasUndo;
    part("settled").scrollIntoView();
  }

  part("settled").querySelector("button").addEventListener("click", async () => {
    const { doubt, undo } = lastSettled;
    isActing = true;
    const task = await actions.offer(station, undo.action, undo.parameters, { title: `Undo correction ${undo.parameters.correction}` });
    if (task) {
      part("settled").hidden = true;
      wanted = doubt;
    }
    // Only the new list has that doubt again.
    if (task && !held) isActing = false;
    else endActing();
  });
  part("previous").addEventListener("click", () => step(-1));
  part("next").addEventListener("click", () => step(1));
  part("restore").addEventListener("click", showInContext);
  part("hydrograph").addEventListener("dblclick", showInContext);
  part("retry").addEventListener("click", load);
  for (const button of document.querySelectorAll("[data-scale]")) {
    button.addEventListener("click", () => {
      const [fromMs, toMs] = chosen ?? chart.span;
      const halfMs = (button.dataset.scale * (chart.span[1] - chart.span[0])) / 2;
      chart.show({ fromMs: (fromMs + toMs) / 2 - halfMs, toMs: (fromMs + toMs) / 2 + halfMs });
    });
  }
  part("filters").addEventListener("change", () => {
    filter = filters.show.value;
    wanted = null;
    place = 0;
    show();
  });
  document.addEventListener("recordchanged", () => {
    chart.reload();
    load();
  });

  filters.order.value = asked.get("order") === "time" ? "time" : "worst";
  load();
})();
