// A stretch of the chart that an operator adjusts, and then accepts, leaves out or corrects. See stretch.html.
//
//   const stretch = stretchTools(chart, { onChange, act });      Each is optional.
//     onChange(span)                       The stretch is another.
//     act(action, parameters, options)     Is called in place of stretch.offer, which has the same arguments.
//
//   stretch.set([fromMs, toMs])            Exactly that; null for none.
//   stretch.pick([fromMs, toMs])           From a drag: rounded to what the chart can show, and not into the future.
//   stretch.suggest({ key, needsRule })    Opens the way of correcting that suits a doubt.
"use strict";

function stretchTools(chart, { onChange, act } = {}) {
  const FUTURE_MS = 6e4;
  const form = document.getElementById("stretch");
  const settings = JSON.parse(form.dataset.settings);
  const fields = [form.elements.from, form.elements.to];
  const correct = form.querySelector(".correct");
  const visit = correct.querySelector("a");
  const iso = (ms) => new Date(ms).toISOString();
  const wallTime = (ms) => chart.clock.text(ms).replace(" ", "T");
  const offer = (...asked) => actions.offer(settings.name, ...asked);
  const msPerPixel = () => (chart.span[1] - chart.span[0]) / document.querySelector("#hydrograph .u-over").clientWidth;
  // The times are kept here, as a field cannot tell the two hours apart that share a name in autumn.
  let ends = [NaN, NaN];

  const isWhole = () => ends[0] < ends[1];

  function update() {
    const closed = settings.closed.find(({ untilMs }) => ends[0] < untilMs);
    let remark = "";
    if (ends[0] >= ends[1]) remark = "“To” must be later than “From”.";
    else if (closed) remark = closed.reason + (ends[1] > closed.untilMs ? " Start from there to change the rest." : "");
    else if (ends[1] > live.nowMs() + FUTURE_MS) remark = "“To” is in the future, so this also holds for readings that are still to come.";
    form.querySelector(".remark").textContent = remark;
    form.querySelector("fieldset").disabled = !isWhole() || Boolean(closed);
    visit.href = visit.dataset.page + (isWhole() ? `#${new URLSearchParams({ moved: wallTime(ends[0]) })}` : "");
    chart.highlight(isWhole() ? ends : null);
    onChange?.(isWhole() ? ends : null);
  }

  function set(span) {
    ends = span ? [...span] : [NaN, NaN];
    fields.forEach((field, end) => (field.value = span ? wallTime(span[end]) : ""));
    update();
  }

  function rounded(ms) {
    const stepMs = msPerPixel() > 1e4 ? 6e4 : 1e3;
    return Math.min(Math.round(ms / stepMs), Math.floor(live.nowMs() / stepMs)) * stepMs;
  }

  function addHandle(end) {
    const handle = Object.assign(document.createElement("div"), { className: "handle" });
    const onView = (ms) => Math.min(Math.max(ms, chart.span[0]), chart.span[1]);
    let pressed;
    handle.addEventListener("pointerdown", (event) => {
      event.stopPropagation(); // The chart would begin a new stretch.
      handle.setPointerCapture(event.pointerId);
      pressed = { x: event.clientX, ms: onView(ends[end]) };
    });
    handle.addEventListener("pointermove", (event) => {
      event.stopPropagation();
      if (!handle.hasPointerCapture(event.pointerId)) return;
      const moved = ends.with(end, rounded(onView(pressed.ms + (event.clientX - pressed.x) * msPerPixel())));
      if (moved[0] < moved[1]) set(moved);
    });
    document.querySelector("#hydrograph .highlight").append(handle);
  }

  // An end that is left out is open.
  function periodToRerate() {
    const reach = form.elements.reach.value;
    const fromMs = reach === "setup" ? settings.setupChangesMs.findLast((ms) => ms <= ends[0]) : ends[0];
    const toMs = reach === "stretch" ? ends[1] : settings.setupChangesMs.find((ms) => ms >= ends[1]);
    return { from: fromMs && iso(fromMs), to: toMs && iso(toMs) };
  }

  form.addEventListener("click", ({ target }) => {
    const action = target.closest("button")?.name;
    if (!action) return;
    const [from, to] = ends.map(iso);
    const key = form.elements.only.value;
    const [parameters, title, verb] = {
      accept: [{ from, to }, "Accept as water", "Accept it"],
      invalidate: [{ from, to }, "Leave out", "Leave it out"],
      rerate: [{ ...periodToRerate(), only: key ? [key] : [] }, "Re-rate", "Re-rate it"],
    }[action];
    (act ?? offer)(action, parameters, { title, verb, note: "note" });
  });
  form.addEventListener("submit", (event) => event.preventDefault());
  fields.forEach((field, end) => {
    addHandle(end);
    field.addEventListener("input", () => {
      const nearMs = ends[end] || ends[1 - end];
      ends = ends.with(end, field.value && field.validity.valid ? chart.clock.fromField(field.value, nearMs) : NaN);
      update();
    });
  });

  return {
    set,
    offer,
    pick: (span) => set(span.map(rounded)),
    suggest({ key, needsRule }) {
      correct.open = Boolean(key || needsRule);
      form.elements.only.value = key ?? form.elements.only.options[0].value;
      form.elements.reach.value = key ? "onward" : "stretch";
    },
  };
}

// The tools under a station's chart. While they are open a drag selects, and a selection outlasts a reload.
function stretchPicker(chart) {
  const picker = document.getElementById("picker");
  const memory = `stretch ${location.pathname}`;
  const kept = JSON.parse(sessionStorage.getItem(memory));
  const stretch = stretchTools(chart, {
    onChange: (span) => sessionStorage.setItem(memory, JSON.stringify(span)),
    async act(...asked) {
      if (await stretch.offer(...asked)) stretch.set(null);
    },
  });
  stretch.set(kept);
  picker.open = Boolean(kept);
  picker.addEventListener("toggle", () => picker.open || stretch.set(null));

  return {
    // Whether it has taken the drag.
    takes(span) {
      if (picker.open) stretch.pick(span);
      return picker.open;
    },
  };
}
