// What the visitor has typed and timed so far. The browser keeps it until the visit is logged.
"use strict";

const visitDraft = (() => {
  const page = document.getElementById("visit").dataset;
  const form = document.getElementById("findings");
  const fields = form.elements;
  const clock = siteClock(page.zone, page.offset);
  const key = `visit ${JSON.stringify([page.station, form.dataset.user])}`;
  // `instants` has the exact time of each field that the clock filled. The field's text may fit two, in autumn.
  // `typedMs` has, under the name of each depth's time, when that depth was last changed.
  const fresh = () => ({ values: {}, instants: {}, typedMs: {}, fills: [] });
  const state = fresh();

  function save() {
    state.values = Object.fromEntries(new FormData(form));
    try {
      localStorage.setItem(key, JSON.stringify(state));
    } catch {
      document.getElementById("kept").textContent = "This browser keeps nothing, so do not reload the page.";
    }
  }

  function changed() {
    save();
    form.dispatchEvent(new Event("drafted"));
  }

  function stamp(name, ms = visitLive.nowMs()) {
    state.instants[name] = ms;
    fields[name].value = clock.text(ms).replace(" ", "T");
  }

  function empty(...names) {
    for (const name of names) {
      fields[name].value = "";
      delete state.instants[name];
    }
  }

  // The next visit will most likely use the same bucket.
  function clear() {
    const volume = fields.volume.value;
    form.reset();
    fields.volume.value = volume;
    for (const name of Object.keys(state)) delete state[name];
    Object.assign(state, fresh());
    form.dispatchEvent(new Event("cleared"));
    changed();
  }

  // A time field as the API takes it, and in ms. Both are undefined if it is empty.
  const time = (name) => (name in state.instants ? new Date(state.instants[name]).toISOString() : fields[name].value || undefined);
  const timeMs = (name) => state.instants[name] ?? (fields[name].value ? clock.fromField(fields[name].value) : undefined);

  try {
    Object.assign(state, JSON.parse(localStorage.getItem(key)));
  } catch {
    // There is nothing to restore.
  }
  for (const [name, value] of Object.entries(state.values)) if (fields[name]) fields[name].value = value;
  if (state.isLogged) clear();

  form.addEventListener("input", ({ target }) => {
    delete state.instants[target.name];
    // A depth is timed by its first digit. Mending a slip afterwards keeps that time.
    const timed = target.dataset.timed;
    if (timed && !fields[timed].value) stamp(timed);
    if (timed) state.typedMs[timed] = visitLive.nowMs();
    changed();
  });
  form.addEventListener("focusout", ({ target }) => {
    if (!target.dataset.timed || target.value.trim() || !document.hasFocus()) return;
    empty(target.dataset.timed);
    changed();
  });
  form.addEventListener("click", ({ target, detail }) => {
    // The button that ends the cleaning takes the place of the one that starts it.
    if (!target.dataset.stamp || (target.id === "clean-end" && detail > 1)) return;
    stamp(target.dataset.stamp);
    changed();
  });
  form.addEventListener("keydown", ({ key: pressed, target }) => pressed === "Enter" && target.matches("input") && target.blur());
  form.addEventListener("submit", (event) => event.preventDefault());

  return { form, state, changed, clear, empty, save, stamp, time, timeMs };
})();
