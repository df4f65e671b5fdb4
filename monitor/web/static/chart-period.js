// The period that the chart shows, and the buttons and fields that change it.
"use strict";

function chartPeriod(root, settings, clock, show) {
  const SHORTEST_MS = 10e3;
  const EARLIEST_MS = Date.UTC(1901, 0);
  const LATEST_MS = Date.UTC(2199, 0);
  const form = root.querySelector("form");
  const menu = root.querySelector("select");
  let last, unit, span;

  function spanUpToNow() {
    const nowMs = Math.ceil(live.nowMs());
    if (last !== "all") return [nowMs - settings.ranges[last].ms, nowMs];
    const endMs = settings.endMs ?? nowMs;
    return [Math.min(settings.firstMs, endMs - SHORTEST_MS), endMs];
  }

  function withinLimits(fromMs, toMs) {
    const extraMs = Math.max(SHORTEST_MS - (toMs - fromMs), 0) / 2;
    const startMs = Math.min(Math.max(fromMs - extraMs, EARLIEST_MS), LATEST_MS - SHORTEST_MS);
    return [startMs, Math.max(Math.min(toMs + extraMs, LATEST_MS), startMs + SHORTEST_MS)].map(Math.round);
  }

  function set(view) {
    last = view.last;
    span = last ? spanUpToNow() : withinLimits(...(view.unit ? clock.calendar(view.unit, view.atMs) : [view.fromMs, view.toMs]));
    // An address holds only the two ends, so a calendar period is known by them.
    unit = ["day", "week", "month", "year"].find((each) => !last && clock.calendar(each, span[0]).join() === span.join());
    if (!form) return;
    for (const button of root.querySelectorAll("[data-unit], [data-last]")) {
      button.setAttribute("aria-pressed", (button.dataset.unit ?? button.dataset.last) === (unit ?? last));
    }
    if (menu) menu.value = last in settings.ranges ? last : "";
    menu?.classList.toggle("chosen", Boolean(menu.value));
  }

  // Brings a period that ends now up to date.
  function advance() {
    if (last) span = spanUpToNow();
    if (form) {
      root.querySelector("output").textContent = clock.periodName(span, unit);
      root.querySelector("[data-step='1']").setAttribute("aria-disabled", isLatest());
      if (!form.contains(document.activeElement)) [form.from.value, form.to.value] = span.map(clock.toField);
    }
    return span;
  }

  const isLatest = () => Boolean(last) || span[1] >= Math.max(live.nowMs(), settings.endMs ?? 0);

  function query() {
    if (last) return `last=${last}`;
    const [from, to] = span.map((ms) => (unit ? clock.toField(ms).slice(0, 10) : new Date(ms).toISOString()));
    return `${new URLSearchParams({ from, to })}`;
  }

  // The last instant on view that can have a reading.
  function anchorMs() {
    const ends = [span[1], live.nowMs(), settings.endMs].filter((ms) => ms !== null && ms > span[0]);
    return Math.min(...ends) - 1;
  }

  function step(direction) {
    if (direction > 0 && isLatest()) return;
    const shiftMs = (direction * (span[1] - span[0])) / 2;
    show(unit ? { unit, atMs: direction > 0 ? span[1] : span[0] - 1 } : { fromMs: span[0] + shiftMs, toMs: span[1] + shiftMs });
  }

  function zoom(factor) {
    const lengthMs = span[1] - span[0];
    // A view that ends now goes on ending now.
    const toMs = last in settings.ranges ? span[1] : Math.min(span[1] + ((factor - 1) * lengthMs) / 2, Math.max(live.nowMs(), span[1]));
    show({ fromMs: toMs - factor * lengthMs, toMs });
  }

  root.addEventListener("click", ({ target }) => {
    const asked = target.closest("button")?.dataset ?? {};
    if (asked.last) show({ last: asked.last });
    if (asked.unit) show({ unit: asked.unit, atMs: anchorMs() });
    if (asked.step) step(Number(asked.step));
    if (asked.zoom) zoom(Number(asked.zoom));
  });
  menu?.addEventListener("change", () => show({ last: menu.value }));
  form?.addEventListener("submit", (event) => {
    event.preventDefault();
    const [fromMs, toMs] = [form.from.value, form.to.value].map((text) => clock.fromField(text)).sort((a, b) => a - b);
    show({ fromMs, toMs });
  });

  return {
    set,
    advance,
    query,
    reachesNow: () => (last ? last !== "all" || !settings.endMs : span[1] >= live.nowMs() - 6e4),
    get span() {
      return span;
    },
  };
}
