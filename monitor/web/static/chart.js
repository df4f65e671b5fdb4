// A station's level and flow on one time axis, for any page. A page may have one.
//
//   {% from "chart.html" import chart, chart_head %}
//   {% block head %}{{ chart_head() }}<script defer src="{{ asset('own.js') }}"></script>{% endblock %}
//   {{ chart(station) }}    or    {{ chart(station, start={"last": "1h"}, controls=false) }}
//
//   const chart = stationChart({ onSelect, onPeriod, onDrawn });     Each is optional.
//     onSelect([fromMs, toMs])   The user has picked a stretch, by mouse, finger or keys. Without this, it zooms in.
//     onPeriod(query)            The period has changed. The query names it, as "last=7d" or "from=…&to=…".
//     onDrawn(record)            The hydrograph of docs/api.md has come, and is drawn.
//
//   chart.show({ fromMs, toMs })         Also { last: "24h" }, { last: "all" } or { unit: "month", atMs }.
//   chart.showAround([fromMs, toMs])     The stretch with a margin on each side.
//   chart.highlight([fromMs, toMs])      It stays through changes of period; null removes it.
//   chart.overlay({ label, time_ms, level_m })   Other levels over the record, in order of time. A null level
//                                        breaks the line; overlay(null) removes it.
//   chart.fitLeftOut(true)               From the next drawing on, the scale takes in the levels that are left out.
//   chart.reload()                       After a change to the record. It returns a promise.
//   chart.keepUp(hasNews)                On each "refreshed" event of live.js: reloads once a change could show.
//   chart.span                           [fromMs, toMs] as shown.
//   chart.clock                          The site's wall clock: text(ms), toField(ms), fromField(text). See times.js.
//
// Times are milliseconds since 1970, and values are in SI. Once drawn, #hydrograph has data-span="FROM TO".
"use strict";

function stationChart({ onSelect, onPeriod, onDrawn } = {}) {
  const LONGEST_WAIT_MS = 15 * 6e4;
  const root = document.getElementById("hydrograph");
  const plots = root.querySelector(".plots");
  const remark = root.querySelector(".remark");
  const settings = JSON.parse(root.dataset.chart);
  const clock = siteClock(settings.zone, settings.offset);
  const words = chartWords(settings.scales, clock);
  const period = chartPeriod(root, settings, clock, show);
  const cursor = chartCursor(plots, words, onSelect ?? (([fromMs, toMs]) => show({ fromMs, toMs })));
  const panels = new Map();
  let record, overlay, request, drawnWidth;
  let loadedMs = 0;
  let fitsAll = false;
  let fitsLeftOut = false;

  // What each panel draws, from the top down.
  function contents() {
    const nominal = record.nominal_flow.map(([from_ms, to_ms, value]) => ({ kind: "bypass", name: "Qn", quantity: "flow", value, from_ms, to_ms }));
    const limits = [...record.limits, ...nominal];
    const lines = record.level ? [{ ...record.level, quantity: "level" }] : [];
    if (record.quantity !== "level" || !record.level) lines.push(record);
    // The panels share the width of their axes, and a trickle in m³/s has long ticks.
    const highest = Math.max(...record.value) / settings.scales[record.quantity].size;
    return lines.map((line, index) => ({
      line,
      span: [record.from_ms, record.to_ms],
      stretches: record.stretches,
      limits: limits.filter((each) => each.quantity === line.quantity),
      marks: index ? [] : words.marks(record),
      overlay: line.quantity === "level" ? overlay : null,
      isLast: index === lines.length - 1,
      axisPx: highest > 0 && highest < 0.003 ? 72 : 52,
      fitsAll,
      fitsLeftOut,
    }));
  }

  function draw() {
    if (!record || !plots.clientWidth) return; // A hidden chart is drawn once it has a size.
    const drawn = contents();
    drawnWidth = plots.clientWidth;
    // A forwarded station gains its flow when its unit is first heard.
    if (drawn.map(({ line }) => line.quantity).join() !== [...panels.keys()].join()) {
      panels.forEach((panel) => panel.remove());
      panels.clear();
      root.classList.toggle("double", drawn.length > 1);
      for (const { line } of drawn) panels.set(line.quantity, chartPanel(plots, settings.scales[line.quantity], words, clock));
    }
    for (const content of drawn) panels.get(content.line.quantity).draw(content);
    cursor.follow(drawn, [...panels.values()]);

    const hasValues = (values) => Boolean(values?.some((value) => value !== null));
    const kinds = new Set([...drawn[0].marks.map((mark) => mark.kind), ...Object.keys(record.stretches).filter((kind) => record.stretches[kind].length)]);
    if (hasValues(record.uncertainty)) kinds.add("band");
    if (overlay) kinds.add("overlay");
    for (const item of root.querySelectorAll("[data-for]")) item.hidden = !kinds.has(item.dataset.for);
    root.querySelector("[data-for=overlay] span").textContent = overlay?.label ?? "";
    root.querySelector(".blank").hidden = drawn.some(({ line }) => hasValues(line.value)) || kinds.has("left-out") || Boolean(overlay);
  }

  async function reload() {
    request?.abort();
    const own = new AbortController();
    request = own;
    loadedMs = Date.now();
    const [from, to] = period.advance().map((ms) => new Date(ms).toISOString());
    // A low and a high for each pixel are all that can be seen.
    const query = new URLSearchParams({ from, to, points: Math.min(Math.max(2 * plots.clientWidth, 600), 2000), include: "level" });
    try {
      const answer = await fetch(`/api/v1/stations/${encodeURIComponent(settings.name)}/hydrograph?${query}`, { signal: own.signal });
      if (!answer.ok) throw new Error(`${answer.status}`);
      record = await answer.json();
      // An imported record's period ends a millisecond after its last reading, and that is no gap.
      record.stretches.gap = record.stretches.gap.filter(([fromMs]) => fromMs + 1 !== settings.endMs || record.to_ms > settings.endMs);
      draw();
    } catch {
      if (own !== request) return;
      request = null;
      loadedMs = 0;
      plots.classList.add("waiting");
      remark.textContent = typeof uPlot === "undefined" ? "The chart's script did not load. Reload the page." : "This period could not be loaded.";
      return;
    }
    request = null;
    remark.textContent = words.thinning(record);
    plots.classList.remove("waiting");
    root.dataset.span = period.span.join(" ");
    onDrawn?.(record);
  }

  function show(view) {
    period.set(view);
    plots.classList.add("waiting");
    cursor.hide();
    onPeriod?.(period.query());
    return reload();
  }

  function showAround([fromMs, toMs]) {
    const marginMs = Math.max((toMs - fromMs) / 2, 10e3);
    return show({ fromMs: fromMs - marginMs, toMs: toMs + marginMs });
  }

  // New readings are fetched once they fill a pixel, so that a long period costs the link and the server little.
  function keepUp(hasNews) {
    const [fromMs, toMs] = period.span;
    const pixelMs = Math.min((toMs - fromMs) / plots.clientWidth, LONGEST_WAIT_MS);
    const dueMs = period.reachesNow() ? Math.max(pixelMs, hasNews ? 0 : 6e4) : hasNews ? LONGEST_WAIT_MS : Infinity;
    if ((!loadedMs || Date.now() - loadedMs > dueMs) && !request && !cursor.isSelecting()) reload();
  }

  root.querySelector("[data-fit]")?.addEventListener("click", ({ currentTarget: button }) => {
    fitsAll = !fitsAll;
    button.setAttribute("aria-pressed", fitsAll);
    draw();
  });
  plots.addEventListener("dblclick", () => show(settings.start));
  new ResizeObserver(() => plots.clientWidth !== drawnWidth && requestAnimationFrame(draw)).observe(plots);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
  period.set(settings.start);
  reload();

  return {
    show,
    showAround,
    reload,
    keepUp,
    clock,
    highlight: cursor.highlight,
    fitLeftOut: (isWanted) => (fitsLeftOut = isWanted),
    overlay(levels) {
      overlay = levels && { label: levels.label, time_ms: levels.time_ms, value: levels.level_m, quantity: "level" };
      draw();
    },
    get span() {
      return period.span;
    },
  };
}
