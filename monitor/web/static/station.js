// A station's page: which period is shown, and fetching and drawing it.
"use strict";

(() => {
  const SHORTEST_MS = 10e3;
  const EARLIEST_MS = Date.UTC(1901, 0);
  const LATEST_MS = Date.UTC(2199, 0);
  const byId = (id) => document.getElementById(id);
  const plot = byId("hydrograph");
  const form = byId("period");
  const settings = JSON.parse(plot.dataset.chart);
  const clock = siteClock(settings.zone, settings.offset);
  const figures = stationFigures(settings.scales, clock);
  const name = encodeURIComponent(settings.name);
  let view = settings.start;
  let span, record, period, request, drawnPoint, pressedX;
  let loaded = { atMs: 0 };

  function spanOf({ last, fromMs, toMs }) {
    if (!last) return [fromMs, toMs].map(Math.round);
    const nowMs = Math.ceil(live.nowMs());
    return [Math.floor(last === "all" ? Math.min(settings.firstMs, nowMs - SHORTEST_MS) : nowMs - settings.ranges[last]), nowMs];
  }

  const query = () => new URLSearchParams({ from: new Date(span[0]).toISOString(), to: new Date(span[1]).toISOString() });

  function draw(element, { data, layout }) {
    return Plotly.react(element, data, layout, { displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false });
  }

  function drawHydrograph() {
    draw(plot, figures.hydrograph(record, span, plot.clientWidth));
    if (!plot.dataset.span) {
      plot.on("plotly_relayout", (change) => {
        if ("xaxis.range[0]" in change) choose(change["xaxis.range[0]"], change["xaxis.range[1]"]);
      });
      plot.on("plotly_doubleclick", () => show(settings.start));
    }
    plot.dataset.span = span.join(" ");
    for (const item of byId("key").querySelectorAll("[data-for]")) {
      item.hidden = !(record.stretches[item.dataset.for] ?? record.nominal_flow).length;
    }
    const summary = record.quantity === "flow" ? "Highs and lows" : "Highs and lows of 15-minute means";
    byId("remark").textContent = record.source === "readings" ? "" : `${summary}; zoom in for each reading`;
  }

  function drawRating() {
    drawnPoint = byId("now").dataset.point;
    if (period?.rating) draw(byId("rating"), figures.rating(period.rating, drawnPoint && JSON.parse(drawnPoint)));
  }

  function drawAll() {
    if (record) drawHydrograph();
    if (period?.rating) draw(byId("volumes"), figures.volumes(period, byId("volumes").clientWidth));
    drawRating();
  }

  async function load() {
    request?.abort();
    const own = new AbortController();
    request = own;
    const ask = async (path) => {
      const answer = await fetch(`${path}?${query()}`, { signal: own.signal });
      if (!answer.ok) throw new Error(`${answer.status}`);
      return answer.json();
    };
    span = spanOf(view);
    loaded = { atMs: Date.now(), readings: byId("now").dataset.readings, state: byId("title").textContent };
    if (!form.contains(document.activeElement)) [form.from.value, form.to.value] = span.map(clock.toField);
    try {
      record = await ask(`/api/v1/stations/${name}/hydrograph`);
      drawHydrograph();
      plot.classList.remove("waiting");
      period = await ask(`/periods/${name}`);
      live.adopt([...live.parse(period.html).body.children]);
      if (period.rating) draw(byId("volumes"), figures.volumes(period, byId("volumes").clientWidth));
      drawRating();
    } catch {
      if (own !== request) return;
      loaded = { atMs: 0 };
      plot.classList.add("waiting");
      byId("remark").textContent = "This period could not be loaded. Trying again.";
      if (typeof Plotly === "undefined") byId("remark").textContent = "The charts' script did not load. Reload the page.";
    }
    if (own === request) request = null;
  }

  function show(wanted, isFirst = false) {
    view = wanted;
    span = spanOf(view);
    if (!isFirst) history.replaceState(null, "", `?${view.last ? `last=${view.last}` : query()}`);
    for (const button of document.querySelectorAll("[data-last]")) button.setAttribute("aria-pressed", button.dataset.last === view.last);
    plot.classList.add("waiting");
    load();
  }

  function choose(fromMs, toMs) {
    const extraMs = Math.max(SHORTEST_MS - (toMs - fromMs), 0) / 2;
    const start = Math.min(Math.max(fromMs - extraMs, EARLIEST_MS), LATEST_MS - SHORTEST_MS);
    show({ fromMs: start, toMs: Math.max(Math.min(toMs + extraMs, LATEST_MS), start + SHORTEST_MS) });
  }

  document.addEventListener("click", ({ target }) => {
    const { last, move, zoom, from, to } = target.closest("button")?.dataset ?? {};
    const lengthMs = span[1] - span[0];
    if (last) show({ last });
    if (move) choose(span[0] + move * lengthMs, span[1] + move * lengthMs);
    if (zoom) {
      // A view that ends now goes on ending now.
      const endMs = view.last ? span[1] : Math.min(span[1] + ((zoom - 1) * lengthMs) / 2, Math.max(live.nowMs(), span[1]));
      choose(endMs - zoom * lengthMs, endMs);
    }
    if (from) {
      const marginMs = Math.max((to - from) / 2, SHORTEST_MS);
      choose(from - marginMs, Number(to) + marginMs);
      plot.scrollIntoView({ block: "center" });
    }
  });

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    choose(...[form.from.value, form.to.value].map(clock.fromField).sort((a, b) => a - b));
  });

  // A sideways stroke of a finger picks a period, as a mouse's drag does; one up or down scrolls the page.
  const stroke = byId("stroke");
  plot.addEventListener("pointerdown", ({ clientX }) => (pressedX = clientX));
  plot.addEventListener("pointermove", ({ clientX }) => {
    if (pressedX === undefined || plot.layout?.dragmode !== false) return;
    stroke.hidden = Math.abs(clientX - pressedX) < 15;
    stroke.style.left = `${Math.min(clientX, pressedX) - plot.getBoundingClientRect().left}px`;
    stroke.style.width = `${Math.abs(clientX - pressedX)}px`;
  });
  for (const kind of ["pointerup", "pointercancel"]) {
    addEventListener(kind, ({ clientX }) => {
      if (!stroke.hidden && kind === "pointerup") {
        const { left, width } = plot.querySelector(".nsewdrag").getBoundingClientRect();
        const [fromMs, toMs] = plot.layout.xaxis.range;
        choose(...[pressedX, clientX].sort((a, b) => a - b).map((x) => fromMs + ((x - left) / width) * (toMs - fromMs)));
      }
      pressedX = undefined;
      stroke.hidden = true;
    });
  }

  document.addEventListener("refreshed", () => {
    if (byId("now").dataset.point !== drawnPoint) drawRating();
    // No sooner than a change could show, so that a long period costs the server little.
    const waitedMs = Date.now() - loaded.atMs;
    const hasNews = loaded.readings !== byId("now").dataset.readings;
    const reachesNow = view.last || span[1] >= live.nowMs() - 6e4;
    const dueMs = Math.max((span[1] - span[0]) / 5000, hasNews && reachesNow ? 0 : 6e4);
    const isDue = waitedMs > dueMs || (reachesNow && loaded.state !== byId("title").textContent);
    if (isDue && !request && pressedX === undefined) load();
  });

  let width = plot.clientWidth;
  new ResizeObserver(() => {
    if (width !== plot.clientWidth) requestAnimationFrame(redraw);
    width = plot.clientWidth;
  }).observe(plot);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);

  function redraw() {
    drawAll();
    for (const each of document.querySelectorAll(".js-plotly-plot")) Plotly.Plots.resize(each);
  }

  show(view, true);
})();
