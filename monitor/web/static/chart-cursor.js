// Reading the chart and picking a stretch of it, by mouse, finger or keys. One cursor serves all its panels.
"use strict";

function chartCursor(plots, words, onSelect) {
  const NEAR_PX = 6;
  const LEAST_DRAG_PX = 12;
  const [highlight, selection, hairline, readout] = ["highlight", "selection", "hairline", "readout"].map((name) => plots.querySelector(`.${name}`));
  let contents, axis, stops, atMs, pressedMs, highlighted;

  const lines = () => contents.flatMap(({ line, overlay }) => (overlay ? [line, overlay] : [line]));
  const isOnView = (ms) => ms >= contents[0].span[0] && ms <= contents[0].span[1];
  const pixels = (fromMs, toMs) => Math.abs(axis.x(toMs) - axis.x(fromMs));
  const pixelsFrom = ([fromMs, toMs], ms) => pixels(Math.min(Math.max(ms, fromMs), toMs), ms);
  const ordered = (...times) => times.sort((a, b) => a - b);
  const least = (items, measure) => items.reduce((best, each) => (measure(each) < measure(best) ? each : best), items[0]);
  const timeOf = ({ clientX }) => axis.timeAt(clientX - plots.getBoundingClientRect().left);

  // The times at which there is something to read.
  function findStops() {
    const ofLines = lines().flatMap(({ time_ms, value }) => time_ms.filter((_, at) => value[at] !== null));
    return [...ofLines, ...contents[0].marks.map((mark) => mark.span[0])].filter(isOnView).sort((a, b) => a - b);
  }

  // A line's value at the cursor. Where its times are rough it is the highest nearby, so that a peak can be read.
  function pointOf(line) {
    const isExact = (line.source ?? "readings") === "readings";
    const away = (at) => pixels(line.time_ms[at], atMs);
    // Backwards, since at a step the later value is the one that was read.
    const known = [...line.value.keys()].reverse().filter((at) => line.value[at] !== null);
    const near = known.filter((at) => away(at) <= NEAR_PX / 3);
    if (near.length) return [{ line, index: least(near, isExact ? away : (at) => -line.value[at]) }];
    const index = known.find((at) => line.time_ms[at] < atMs);
    return index !== undefined && line.value[index] === line.value[index + 1] ? [{ line, index }] : [];
  }

  function place(element, span) {
    const [first, last] = contents[0].span;
    element.hidden = !span || span[1] < first || span[0] > last;
    if (element.hidden) return;
    const [left, right] = span.map((ms) => axis.x(Math.min(Math.max(ms, first), last)));
    Object.assign(element.style, { left: `${left}px`, width: `${right - left}px` });
  }

  function render() {
    if (!contents) return;
    place(highlight, highlighted);
    place(selection, pressedMs !== undefined && atMs !== undefined && pressedMs !== atMs && ordered(pressedMs, atMs));
    place(hairline, atMs !== undefined && [atMs, atMs]);
    readout.hidden = hairline.hidden;
    if (readout.hidden) return;
    const { stretches, marks } = contents[0];
    const points = lines().flatMap(pointOf);
    const holds = (kind) => stretches[kind].some(([fromMs, toMs]) => (kind === "gap" ? fromMs < atMs && atMs < toMs : fromMs <= atMs && atMs <= toMs));
    const near = marks.filter((mark) => pixelsFrom(mark.span, atMs) <= NEAR_PX);
    const leftOut = near.filter((mark) => mark.kind === "left-out");
    const nearest = least(leftOut, (mark) => pixelsFrom(mark.span, atMs));
    const rows = words.readout(atMs, points, Object.keys(stretches).filter(holds), near.filter((mark) => mark === nearest || mark.kind !== "left-out"));
    readout.replaceChildren(...rows.map(([className, textContent]) => Object.assign(document.createElement("p"), { className, textContent })));
    const left = axis.x(atMs);
    const beside = left > plots.clientWidth / 2 ? left - readout.offsetWidth - 12 : left + 12;
    readout.style.left = `${Math.max(Math.min(beside, plots.clientWidth - readout.offsetWidth), 0)}px`;
  }

  // The cursor goes to the nearest reading, unless it is in a gap and none is near.
  function snapped(ms) {
    const nearest = least(stops, (each) => Math.abs(each - ms));
    const isInGap = contents[0].stretches.gap.some((span) => !pixelsFrom(span, ms));
    return nearest === undefined || pixels(nearest, ms) > (isInGap ? NEAR_PX : 10 * NEAR_PX) ? ms : nearest;
  }

  function hide() {
    atMs = pressedMs = undefined;
    render();
  }

  function select() {
    const span = ordered(pressedMs, atMs).map(Math.round);
    hide();
    onSelect(span);
  }

  plots.addEventListener("pointerdown", (event) => {
    if (!contents || event.button) return;
    // A second finger means a pinch.
    if (!event.isPrimary) return hide();
    plots.setPointerCapture(event.pointerId);
    atMs = pressedMs = timeOf(event);
  });
  plots.addEventListener("pointermove", (event) => {
    if (!contents || !event.isPrimary) return;
    if (!event.buttons) pressedMs = undefined;
    atMs = pressedMs === undefined ? snapped(timeOf(event)) : timeOf(event);
    render();
  });
  plots.addEventListener("pointerup", (event) => {
    if (pressedMs === undefined) return;
    atMs = timeOf(event);
    if (pixels(pressedMs, atMs) >= LEAST_DRAG_PX) return select();
    [atMs, pressedMs] = [snapped(atMs), undefined];
    render();
  });
  // Chromium would take a quick stroke for a fling, and swallow the next tap to stop it.
  plots.addEventListener("touchmove", (event) => pressedMs !== undefined && pixels(pressedMs, atMs) >= LEAST_DRAG_PX && event.cancelable && event.preventDefault(), { passive: false });
  // A finger's read-out stays until something else is touched. A stroke up or down scrolls the page, and cancels.
  plots.addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && hide());
  plots.addEventListener("pointercancel", hide);
  plots.addEventListener("blur", hide);

  plots.addEventListener("keydown", (event) => {
    if (!contents || event.altKey || event.ctrlKey || event.metaKey) return;
    if (event.key === "Escape") return hide();
    if (event.key === "Enter" && !selection.hidden) return select();
    const strideMs = (contents[0].span[1] - contents[0].span[0]) / 20;
    const before = (ms) => stops.findLast((each) => each < ms) ?? stops[0];
    const after = (ms) => stops.find((each) => each > ms) ?? stops.at(-1);
    const moves = { ArrowLeft: before, ArrowRight: after, PageUp: (ms) => before(ms - strideMs), PageDown: (ms) => after(ms + strideMs), Home: () => stops[0], End: () => stops.at(-1) };
    if (!moves[event.key]) return;
    event.preventDefault();
    pressedMs = event.shiftKey ? (pressedMs ?? atMs) : undefined;
    atMs = moves[event.key](atMs ?? Infinity);
    render();
  });

  return {
    hide,
    isSelecting: () => pressedMs !== undefined,
    follow(drawn, [firstPanel]) {
      [contents, axis] = [drawn, firstPanel];
      stops = findStops();
      render();
    },
    highlight(span) {
      highlighted = span;
      render();
    },
  };
}
