// The steps of a visit: arriving, comparing each finding with the sensor, logging them, and leaving.
"use strict";

(() => {
  const TYPING_MS = 350;
  const SETTLING_MS = 120000;
  const MENDING_MS = 60000;
  const LONGEST_CLEANING_MS = 2 * 3600000;
  const EXTENSION_S = 1800;
  const FINDINGS = ["level", "level_after", "flow"];
  const { station } = document.getElementById("visit").dataset;
  const { form, state, time, timeMs } = visitDraft;
  const fields = form.elements;
  const byId = (id) => document.getElementById(id);
  const typed = (name) => fields[name].value.trim();
  const withUnit = (text, unit) => (/\d$/.test(text) ? `${text} ${unit}` : text);
  const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
  const offer = (action, parameters, title, verb) => actions.offer(station, action, parameters, { title, verb });
  const cleaning = () => ({ from: time("clean_from"), to: time("clean_to") });
  let checks = 0;
  let typing;

  function depth(name) {
    const unit = form.dataset.lengthUnit;
    // Some keypads have only a comma, and no depth is thousands of metres or feet.
    const text = ["m", "ft"].includes(unit) ? typed(name).replace(/^(-?\d+),(\d+)$/, "$1.$2") : typed(name);
    // A rule in inches is read as 6 3/4.
    const [, whole, over, under, rest] = text.match(/^(\d+)[ -]+(\d+)\/(2|4|8|16|32)(?!\d)(.*)$/) ?? [];
    return withUnit(Number(over) < Number(under) ? `${Number(whole) + over / under}${rest}` : text, unit);
  }

  // The parameters of the action `visit` that the sensor is compared with.
  function findings() {
    const found = {};
    const fills = visitBucket.fills().map((text) => withUnit(text, "s"));
    if (typed("level")) Object.assign(found, { level: depth("level"), at: time("at") });
    if (time("clean_from")) found.cleaned = true;
    if (typed("level_after")) Object.assign(found, { level_after: depth("level_after"), left: time("left") });
    if (fills.length && typed("volume")) {
      found.flow = `${withUnit(typed("volume"), fields.volume.dataset.unit)} in ${fills.join(", ")}`;
      found.flow_at = time("flow_at");
    }
    if (!found.level) found.at = found.flow_at ?? time("clean_from");
    return Object.fromEntries(Object.entries(found).filter(([, value]) => value !== undefined));
  }

  // What only the page knows of, by finding.
  function ownWarnings() {
    const warnings = { level: [], level_after: [], flow: [] };
    for (const name of ["level", "level_after"]) {
      const { timed } = fields[name].dataset;
      if (typed(name) && state.typedMs[timed] - state.instants[timed] > MENDING_MS) {
        warnings[name].push("this keeps the time at which you first typed it; if you have read the rule again, press Now");
      }
    }
    if (typed("level") && timeMs("at") > timeMs("clean_from")) {
      warnings.level.push("this is timed after the cleaning began; set the time at which you read it");
    }
    if (typed("level_after") && timeMs("left") < timeMs("clean_to") + SETTLING_MS) {
      warnings.level_after.push("this is within two minutes of the cleaning, so earlier readings may bear on the error");
    }
    if (visitBucket.fills().length && !typed("volume")) warnings.flow.push("say how much the bucket holds");
    return warnings;
  }

  function verdict(tone, text, figure) {
    const line = Object.assign(document.createElement("p"), { className: `verdict ${tone}` });
    if (figure) line.append(Object.assign(document.createElement("strong"), { textContent: `Error ${figure}` }));
    line.append(sentence(text).replace(/\b(m|ft)3\b/g, "$1³"));
    return line;
  }

  function showVerdicts(answer) {
    const own = ownWarnings();
    for (const name of FINDINGS) {
      const found = answer[name];
      const lines = [...(found?.warnings ?? []), ...own[name]].map((text) => verdict("warning", text));
      if (found) lines.unshift(verdict(found.tone, found.text, found.figure));
      const place = byId(`verdict-${name}`);
      // A screen reader would say it again with each reading.
      if (place.textContent !== lines.map((line) => line.textContent).join("")) place.replaceChildren(...lines);
    }
    const { tone, figure } = answer.level ?? {};
    const advice = tone === "good" ? "needs no correction." : "is outside the tolerance. How did it come about?";
    byId("correcting-advice").textContent = figure ? `The error of ${figure} ${advice}` : "";
  }

  async function check() {
    const asked = findings();
    const given = FINDINGS.filter((name) => name in asked);
    const own = ++checks;
    let answer = {};
    try {
      if (given.length) answer = await visitLive.ask(`${form.dataset.checkPath}?${new URLSearchParams(asked)}`);
    } catch {
      const unknown = { tone: "unknown", text: "no answer from weirmon; this is kept, with its time" };
      answer = Object.fromEntries(given.map((name) => [name, unknown]));
    }
    if (own === checks) showVerdicts(answer);
  }

  function showSteps() {
    const hasBegun = Boolean(time("clean_from"));
    const hasEnded = Boolean(time("clean_to"));
    const isLeftOut = state.leftOut === JSON.stringify(cleaning());
    // Most likely a start that was left over from another day.
    const isTooLong = timeMs("clean_to") - timeMs("clean_from") > LONGEST_CLEANING_MS;
    const shown = { at: typed("level"), left: typed("level_after"), clean_from: hasBegun || hasEnded, clean_to: hasEnded, flow_at: visitBucket.fills().length };
    for (const row of form.querySelectorAll("[data-moment]")) {
      row.hidden = !shown[row.dataset.moment] && !row.contains(document.activeElement);
    }
    byId("clean-start").hidden = hasBegun || hasEnded;
    byId("clean-end").hidden = !hasBegun || hasEnded;
    byId("clean-cancel").hidden = !(hasBegun || hasEnded) || isLeftOut;
    byId("after-cleaning").hidden = !hasEnded && !typed("level_after");
    byId("leave-out").hidden = isLeftOut || isTooLong;
    let status = "The readings of the cleaning still count. Leave them out only if a hand or a brush was under the sensor.";
    if (isLeftOut) status = "You left the readings of the cleaning out. The station's history can take that back.";
    else if (isTooLong) status = "That is over 2 h of cleaning, so check the times. Its readings still count.";
    else if (state.leftOut) status = "You left readings out for other times than these. The station's history can take that back.";
    byId("left-out").textContent = status;
    byId("correcting").hidden = !typed("level");
  }

  async function leaveOut() {
    const period = cleaning();
    if (await offer("invalidate", { ...period, note: "Cleaning, at a visit" }, "Leave out the cleaning", "Leave them out")) {
      state.leftOut = JSON.stringify(period);
      visitDraft.changed();
    }
  }

  function correction({ correct, from }) {
    return correct.value ? { correct: correct.value, from: from.value || undefined } : {};
  }

  function complaint(found) {
    if (state.startedMs) return "the stopwatch is still running";
    if (visitBucket.fills().length && !found.flow) return "say how much the bucket holds";
    if ((found.level && !found.at) || (found.level_after && !found.left)) return "say when you read the rule";
    if (found.level_after && !found.level) return "the depth after cleaning needs the depth before it";
    return found.at || typed("note") ? null : "there is nothing to log yet: give a depth, a cleaning, a bucket test or a note";
  }

  async function finish() {
    const found = findings();
    const fault = complaint(found);
    byId("complaint").replaceChildren(...(fault ? [verdict("bad", fault)] : []));
    if (fault) return;
    // The time is kept, as it makes a second sending the same visit.
    state.notedAt ??= new Date(visitLive.nowMs()).toISOString();
    visitDraft.save();
    const parameters = { at: state.notedAt, ...found, note: typed("note"), ...(found.level ? correction(fields) : {}) };
    // The page may be reloaded before the dialog is closed. An undo leaves the form to be mended.
    function follow({ detail: task }) {
      state.isLogged = task.action === "visit";
      visitDraft.save();
    }
    document.addEventListener("recordchanged", follow);
    const done = await offer("visit", parameters, "Log the visit", parameters.correct ? "Log and correct" : "Log it");
    document.removeEventListener("recordchanged", follow);
    if (!done) return;
    visitDraft.clear();
    scrollTo(0, 0);
    if (byId("leave")) leave();
  }

  function leave() {
    const isUnlogged = findings().at || typed("note");
    offer("leave", {}, isUnlogged ? "Leave, with the visit not yet logged?" : "Are you leaving?", "I am leaving");
  }

  function extend({ untilMs, longestS }) {
    const leftS = Math.max((untilMs - visitLive.nowMs()) / 1000, 0);
    offer("arrive", { for: `${Math.round(Math.min(leftS + EXTENSION_S, longestS) / 60)} min` }, "Shelve for longer", "Shelve");
  }

  const buttons = {
    arrive: () => offer("arrive", { for: byId("stay").value }, "Start the visit", "I am here"),
    extend,
    leave,
    "leave-out": leaveOut,
    "clean-cancel"() {
      visitDraft.empty("clean_from", "clean_to", "level_after", "left");
      visitDraft.changed();
    },
    finish,
    discard: () => confirm("Empty the form? What is not logged is lost.") && visitDraft.clear(),
  };
  byId("visit").addEventListener("click", ({ target }) => buttons[target.id]?.(target.dataset));
  byId("past").addEventListener("submit", (event) => {
    event.preventDefault();
    offer("visit", { at: event.target.dataset.at, ...correction(event.target.elements) }, "Correct the record", "Correct it");
  });
  form.addEventListener("drafted", () => {
    showSteps();
    byId("complaint").replaceChildren();
    clearTimeout(typing);
    typing = setTimeout(check, TYPING_MS);
  });
  document.addEventListener("newreading", check);
  addEventListener("online", check);
  document.addEventListener("recordchanged", check);
  // The review links here with the time at which the sensor seems to have moved.
  const moved = new URLSearchParams(location.hash.slice(1)).get("moved");
  if (moved) {
    Object.assign(fields.from, { step: 1, value: moved });
    fields.correct.value = "step";
    history.replaceState(null, "", location.pathname);
  }
  visitDraft.changed();
})();
