// A station's page: keeps its address, volumes, events and downloads in step with the chart and with new readings.
"use strict";

(() => {
  const PERIOD_EVERY_MS = 5 * 6e4;
  const now = document.getElementById("now");
  const state = () => document.getElementById("title").textContent;
  let seen = { ...now.dataset, state: state() };
  let chartedReadings = seen.readings;
  let periodMs = 0;
  let request;

  const chart = stationChart({
    onSelect: ([fromMs, toMs]) => picker?.takes([fromMs, toMs]) || chart.show({ fromMs, toMs }),
    onPeriod(query) {
      history.replaceState(null, "", `?${query}`);
      periodMs = 0;
    },
    onDrawn() {
      chartedReadings = seen.readings;
      // The shorter the period, the sooner its sums change.
      if (Date.now() - periodMs > Math.min((chart.span[1] - chart.span[0]) / 60, PERIOD_EVERY_MS)) loadPeriod();
    },
  });
  const picker = document.getElementById("picker") && stretchPicker(chart);

  async function loadPeriod() {
    request?.abort();
    const own = new AbortController();
    request = own;
    periodMs = Date.now();
    const [from, to] = chart.span.map((ms) => new Date(ms).toISOString());
    let hasFailed = false;
    try {
      const answer = await fetch(`${now.dataset.periods}?${new URLSearchParams({ from, to })}`, { signal: own.signal });
      if (!answer.ok) throw new Error(`${answer.status}`);
      live.adopt([...live.parse((await answer.json()).html).body.children]);
    } catch {
      if (own !== request) return;
      hasFailed = true;
      periodMs = 0;
    }
    request = null;
    // They would be those of another period.
    document.body.classList.toggle("period-lost", hasFailed);
  }

  document.addEventListener("click", ({ target }) => {
    const { from, to, exact } = target.closest("[data-from]")?.dataset ?? {};
    if (!from) return;
    if (exact) chart.show({ fromMs: Number(from), toMs: Number(to) });
    else chart.showAround([Number(from), Number(to)]);
    document.getElementById("hydrograph").scrollIntoView({ block: "center" });
  });

  document.addEventListener("refreshed", () => {
    const before = seen;
    seen = { ...now.dataset, state: state() };
    if (seen.revision !== before.revision || seen.state !== before.state) {
      periodMs = 0;
      chart.reload();
    } else {
      chart.keepUp(seen.readings !== chartedReadings);
      if (!request && document.body.classList.contains("period-lost")) loadPeriod();
    }
  });
})();
