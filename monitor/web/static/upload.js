// The upload page: sends a file, tries it out whenever a field changes, and imports what was last shown.
"use strict";

(() => {
  const { byId, kept } = effect;
  const { element } = actions;
  const { station } = byId("upload").dataset;
  const fields = uploadFields(byId("fields"), byId("all-fields"));
  // By the parameter that names each: { id, name, mark, isWhole }.
  let files = kept.get("files") ?? {};
  let chart;
  let shown = null; // The parameters whose effect is on the page.
  let done = null;
  let again = null;
  let isTrying = false;
  let edits = 0; // An answer is out of date if this has changed since it was asked for.

  const size = (bytes) => (bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`);

  function showFiles() {
    kept.set("files", files);
    byId("file-name").textContent = files.upload?.name ?? "";
    byId("file-name").hidden = byId("discard").hidden = !files.upload;
    byId("invitation").hidden = Boolean(files.upload);
    if (!byId("air")) return;
    byId("air").hidden = !files.barometer_upload;
    byId("air").firstElementChild.textContent = files.barometer_upload?.name ?? "";
  }

  // Nothing can be imported that is not the effect on the page.
  function outdate() {
    edits += 1;
    shown = null;
    byId("outcome").hidden = byId("retry").hidden = true;
    if (byId("drawing")) byId("drawing").hidden = true;
    for (const id of ["problem", "choices", "understood"]) byId(id).replaceChildren();
  }

  function fail(error, retry) {
    effect.complain(error);
    again = retry;
    byId("retry").hidden = false;
  }

  function forget(role) {
    if (files[role]) sender.discard(files[role].id);
    delete files[role];
    showFiles();
  }

  // What was set for one file is not carried over to the next, which it could misread.
  function startAnew() {
    Object.keys(files).forEach(forget);
    outdate();
    fields.fill({});
    kept.set("fields", {});
    byId("reading").hidden = true;
    effect.tell("");
  }

  async function take(role, file) {
    const mark = [file.name, file.size, file.lastModified].join();
    if (files[role]?.mark !== mark) role === "upload" ? startAnew() : forget(role);
    outdate();
    const own = (files[role] ??= { name: file.name, mark });
    const isWanted = () => files[role] === own;
    function tell(bytes) {
      if (bytes === null) effect.tell("The connection is lost. Sending goes on when it is back.", NaN);
      else effect.tell(`Sending ${file.name}: ${size(bytes)} of ${size(file.size)}.`, bytes / file.size);
    }
    try {
      tell(0);
      own.isWhole = false;
      own.id ??= (await sender.begin(file)).upload;
      showFiles();
      await sender.send(file, own.id, tell, isWanted);
    } catch (error) {
      if (!isWanted()) return;
      if (own.id) sender.discard(own.id);
      own.id = null;
      showFiles();
      return fail(error, () => take(role, file));
    }
    if (!isWanted()) return sender.discard(own.id);
    own.isWhole = true;
    showFiles();
    tryOut();
  }

  // One trial runs at a time, and another follows if something changed meanwhile.
  async function tryOut() {
    outdate();
    kept.set("fields", fields.typed());
    if (isTrying || !files.upload) return;
    const unsent = Object.values(files).find((each) => !each.isWhole);
    if (unsent) return effect.tell(`${unsent.name} has not all arrived. If sending has stopped, choose it again.`);
    const asked = edits;
    const parameters = { ...fields.parameters(), upload: files.upload.id, barometer_upload: files.barometer_upload?.id };
    isTrying = true;
    const trial = effect.run(station, "import", { ...parameters, dry_run: true }, "Reading the file. Nothing is changed yet.");
    const answer = await trial.catch((error) => error);
    isTrying = false;
    if (asked !== edits) return files.upload ? tryOut() : effect.tell("");
    effect.tell("");
    if (answer instanceof Error) showProblem(answer);
    else showTrial(answer, parameters);
  }

  function showProblem(error) {
    if (!error.cause) return fail(error, tryOut);
    const { parameter = null, choices = [] } = error.cause;
    if (parameter in files) {
      forget(parameter);
      byId("reading").hidden = !files.upload;
      return files.upload ? fail(error, tryOut) : effect.complain(error);
    }
    byId("reading").hidden = false;
    byId("retry").hidden = Boolean(parameter);
    again = tryOut;
    byId("problem").textContent = `${error.message.replace(/^(from|to): /, "The period: ")}.`;
    for (const [value, label] of choices) {
      const button = byId("choices").appendChild(element("button", label));
      button.addEventListener("click", () => {
        fields.choose(parameter, value);
        tryOut();
      });
    }
    fields.offer([error.message], parameter);
  }

  function showOutcome(title, task) {
    effect.show(title, task);
    effect.showList(byId("notes"), task.text.notes);
    byId("done").textContent = task.dry_run ? "" : `Stored as import ${task.result.import}, in the name of ${task.by}.`;
    byId("import").hidden = !task.dry_run;
    byId("undo").hidden = byId("see").hidden = task.dry_run;
  }

  function showTrial(task, parameters) {
    const { facts, columns, levels, is_doubted } = task.text;
    shown = { ...parameters, shown: task.effect };
    byId("reading").hidden = false;
    byId("understood").replaceChildren(...facts.flatMap(([label, text]) => [element("dt", label), element("dd", text)]));
    byId("column-list").replaceChildren(...Object.entries(columns).map(([value, label]) => new Option(label, value)));
    fields.offer(task.result.warnings);
    showOutcome("If it is imported", task);
    byId("import").textContent = is_doubted ? "Import it all the same" : "Import it";
    if (levels) draw(levels, task.result);
  }

  function draw(levels, { first, last }) {
    const [fromMs, toMs] = [first, last].map(Date.parse);
    const marginMs = Math.max((toMs - fromMs) / 20, 6e4);
    byId("drawing").hidden = false;
    chart ??= stationChart();
    chart.overlay({ ...levels, label: "The file" });
    chart.show({ fromMs: fromMs - marginMs, toMs: toMs + marginMs });
    const thinned = levels.is_thinned ? "The file is drawn by its highs and lows, so every peak shows. " : "";
    byId("thinned").textContent = levels.time_ms.length ? `${thinned}The quality tests are not applied to its line.` : "No row of the file gives a level.";
  }

  async function importIt() {
    if (!shown) return;
    const locked = [...document.querySelectorAll("#upload :is(input, button), #reading :is(input, select, textarea, button), #import")];
    for (const control of locked) control.disabled = true;
    try {
      done = await effect.run(station, "import", shown, "Importing the file.");
    } catch (error) {
      outdate();
      effect.complain(error, true);
      again = tryOut;
      byId("retry").hidden = false;
      return;
    } finally {
      for (const control of locked) control.disabled = false;
    }
    files = {}; // The server has removed them.
    startAnew();
    showFiles();
    showOutcome("Imported", done);
    byId("see").search = new URLSearchParams({ from: done.result.first, to: new Date(Date.parse(done.result.last) + 1000).toISOString() });
    byId("done").focus();
  }

  async function undo() {
    const { action, parameters } = done.undo;
    if (!(await actions.offer(station, action, parameters, { title: `Undo import ${parameters.import}`, verb: "Undo it" }))) return;
    outdate();
    effect.tell(`Import ${parameters.import} is taken back.`);
  }

  function takeChosen(input) {
    const [file] = input.files;
    input.value = ""; // So that the same file can be chosen again.
    if (file) take(input.id === "file" ? "upload" : "barometer_upload", file);
  }

  for (const input of document.querySelectorAll("[type=file]")) {
    input.addEventListener("change", (event) => {
      event.stopPropagation();
      takeChosen(input);
    });
  }
  byId("air")?.querySelector("button").addEventListener("click", () => {
    forget("barometer_upload");
    tryOut();
  });
  byId("fields").addEventListener("input", () => kept.set("fields", fields.typed()));
  byId("fields").addEventListener("change", tryOut);
  byId("fields").addEventListener("submit", (event) => event.preventDefault());
  byId("discard").addEventListener("click", startAnew);
  byId("retry").addEventListener("click", () => again());
  byId("import").addEventListener("click", importIt);
  byId("undo").addEventListener("click", undo);

  fields.fill(kept.get("fields") ?? {});
  fields.offer([]);
  showFiles();
  if (byId("file").files.length) takeChosen(byId("file")); // On a slow link it may be chosen before this script comes.
  else tryOut();
})();
