// The newest reading on the visit page, with its age, and the server's clock that times all that the visitor does.
"use strict";

const visitLive = (() => {
  const EVERY_MS = 1500;
  const FILE_EVERY_MS = 30000;
  const TIMEOUT_MS = 6000;
  const QUICK_ANSWER_MS = 1000; // A slower one says too little of the server's clock.
  const WATCHING_MS = 30 * 60000; // A page that is left open must not wear the disk for ever.
  const SLOW_STEP_MS = 120000;
  const UNITS_S = { years: 31557600, days: 86400, h: 3600, min: 60 };
  const page = document.getElementById("visit").dataset;
  const isFile = page.source === "file";
  const part = (name) => document.getElementById(`live-${name}`);
  let leadMs = live.nowMs() - Date.now();
  let touchedMs = Date.now();
  let reading; // undefined until the first answer, and null if the station has none.
  let isLost = false;
  let isAsking = false;
  let timer;

  // Date.now, unlike performance.now, runs on while a phone is locked.
  const nowMs = () => Math.round(Date.now() + leadMs);

  function length(ms) {
    const seconds = Math.max(Math.round(ms / 1000), 0);
    const [unit, size] = Object.entries(UNITS_S).find(([, each]) => seconds >= 2 * each) ?? ["s", 1];
    return `${Math.round(seconds / size)} ${unit}`;
  }

  function showFigure(name, text) {
    const [number, ...unit] = text.split(" ");
    part(name).replaceChildren(Object.assign(document.createElement("b"), { textContent: number }), ` ${unit.join(" ")}`);
  }

  function showState(tone, text) {
    part("state").className = `verdict ${tone}`;
    part("state").textContent = text;
  }

  function advice() {
    if (isFile) return "Its readings come from files. Log the visit now; its error shows here once they are imported.";
    if (!(reading?.stepMs >= SLOW_STEP_MS)) return "";
    return `A reading comes about every ${length(reading.stepMs)}. Read the rule close to one, and keep clear of the sensor then.`;
  }

  function show() {
    part("advice").textContent = advice();
    if (!reading) {
      if (isLost || reading === null) showState("unknown", isLost ? "No answer from weirmon." : "There is no reading yet.");
      return;
    }
    const ageMs = nowMs() - reading.timeMs;
    const isOld = ageMs > reading.staleAfterMs;
    document.getElementById("live").classList.toggle("stale", isFile || isLost || isOld);
    showFigure("raw", reading.raw);
    showFigure("level", reading.level);
    part("age").textContent = `Read ${length(ageMs)} ago`;
    part("flow").textContent = reading.flow && `· Flow ${reading.flow}`;
    if (isFile) showState("idle", "Not live: the last reading in its files");
    else if (isLost) showState("unknown", "Not live: no answer from weirmon");
    else if (isOld) showState("unknown", `Old: nothing has come for ${length(ageMs)}`);
    else showState(reading.tone, reading.state);
  }

  // The header makes a refusal an error, where a page would be sent on to the sign-in.
  async function ask(path) {
    const answer = await fetch(path, { headers: { "X-Live": "1" }, signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (!answer.ok) throw new Error(answer.statusText);
    return answer.json();
  }

  async function refresh() {
    if (isAsking || document.hidden) return;
    clearTimeout(timer);
    isAsking = true;
    const askedMs = Date.now();
    const earlierMs = reading?.timeMs;
    try {
      const answer = await ask(page.livePath + (askedMs - touchedMs < WATCHING_MS ? "?watching" : ""));
      if (Date.now() - askedMs < QUICK_ANSWER_MS) leadMs = answer.nowMs - (askedMs + Date.now()) / 2;
      reading = answer.reading;
      isLost = false;
    } catch {
      isLost = true;
    }
    isAsking = false;
    timer = setTimeout(refresh, isFile ? FILE_EVERY_MS : EVERY_MS);
    show();
    if (reading?.timeMs !== earlierMs) document.dispatchEvent(new Event("newreading"));
  }

  function resume() {
    touchedMs = Date.now();
    show();
    refresh();
  }

  addEventListener("pointerdown", () => (touchedMs = Date.now()));
  addEventListener("online", resume);
  document.addEventListener("visibilitychange", resume);
  setInterval(show, 1000);
  refresh();
  return { ask, nowMs };
})();
