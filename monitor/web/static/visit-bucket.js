// The bucket test of a visit: a stopwatch, and the time of each fill.
"use strict";

const visitBucket = (() => {
  const DOUBLE_TAP_MS = 400;
  const { form, state } = visitDraft;
  const stopwatch = document.getElementById("stopwatch");
  const list = document.getElementById("fills");
  const maxFills = Number(document.getElementById("bucket").dataset.maxFills);
  const seconds = (ms) => (ms / 1000).toFixed(1);
  let ticker;

  // There is always an empty field for the next fill, up to the limit.
  function showFills() {
    while (list.children.length < Math.min(state.fills.length + 1, maxFills)) {
      const field = Object.assign(document.createElement("input"), { inputMode: "decimal", maxLength: 7 });
      field.setAttribute("aria-label", `Seconds of fill ${list.children.length + 1}`);
      list.append(field);
    }
    [...list.children].forEach((field, index) => {
      if (field !== document.activeElement) field.value = state.fills[index] ?? "";
    });
    const numbers = fills().map((text) => Number(text.replace(",", ".")));
    const mean = numbers.reduce((sum, each) => sum + each, 0) / numbers.length;
    document.getElementById("mean").textContent = numbers.length > 1 && mean ? `Mean of ${numbers.length} fills: ${mean.toFixed(2)} s` : "";
  }

  const fills = () => state.fills.map((text) => text.trim()).filter(Boolean);

  // It goes by the phone's clock, since the server's is estimated anew with each answer.
  function showStopwatch() {
    const isRunning = Boolean(state.startedMs);
    stopwatch.classList.toggle("main", isRunning);
    stopwatch.disabled = !isRunning && fills().length >= maxFills;
    stopwatch.lastElementChild.textContent = isRunning ? "Stop" : "Start";
    stopwatch.firstElementChild.textContent = `${isRunning ? seconds(Date.now() - state.startedMs) : (fills().at(-1) ?? "0.0")} s`;
    clearTimeout(ticker);
    if (isRunning) ticker = setTimeout(showStopwatch, 100);
  }

  // The test is timed at the middle of its fills.
  function stop(tookMs) {
    const nowMs = visitLive.nowMs();
    if (!fills().length || !state.firstFillMs) state.firstFillMs = nowMs - tookMs;
    state.fills = [...fills(), seconds(tookMs)];
    visitDraft.stamp("flow_at", Math.round((state.firstFillMs + nowMs) / 2));
    delete state.startedMs;
  }

  stopwatch.addEventListener("click", () => {
    stopwatch.focus(); // Safari would leave it in a fill's field.
    if (!state.startedMs) state.startedMs = Date.now();
    else if (Date.now() - state.startedMs > DOUBLE_TAP_MS) stop(Date.now() - state.startedMs);
    visitDraft.changed();
  });
  list.addEventListener("input", () => {
    const isFirst = !fills().length;
    state.fills = [...list.children].map((field) => field.value);
    while (state.fills.at(-1) === "") state.fills.pop();
    if (isFirst) visitDraft.stamp("flow_at");
  });
  form.addEventListener("cleared", () => list.replaceChildren());
  form.addEventListener("drafted", () => {
    showFills();
    showStopwatch();
  });

  return { fills };
})();
