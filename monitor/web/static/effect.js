// For a page that shows an action's effect in place. It needs actions.js, and has #status and #progress.
"use strict";

const effect = (() => {
  const byId = (id) => document.getElementById(id);
  const { element, sentence, showTable } = actions;

  // `share` is from 0 to 1, NaN while it is unknown, and left out when nothing is going on.
  function tell(status, share) {
    byId("status").textContent = status;
    byId("status").classList.remove("complaint");
    byId("progress").hidden = share === undefined;
    if (share > 0) byId("progress").value = share;
    else byId("progress").removeAttribute("value");
  }

  function complain(error, mayBeDone = false) {
    const unknown = mayBeDone ? " It may have been done all the same: see the station's history." : "";
    tell(error instanceof actions.Refusal ? sentence(error.message) : `weirmon did not answer.${unknown}`);
    byId("status").classList.add("complaint");
    byId("status").scrollIntoView({ block: "nearest" });
  }

  function run(station, action, parameters, busy) {
    tell(busy, NaN);
    byId("status").scrollIntoView({ block: "nearest" });
    return actions.run(station, action, parameters, (task) => {
      if (!task) tell("The connection is lost. weirmon goes on, and this page keeps asking.", NaN);
      else tell(task.state === "waiting" ? "Waiting for other work to end." : busy, task.progress);
    });
  }

  const showList = (list, texts) => list.replaceChildren(...texts.map((text) => element("li", actions.typeset(sentence(text)))));

  // Fills #outcome.
  function show(title, task) {
    byId("outcome").hidden = false;
    byId("outcome-title").textContent = title;
    byId("summary").textContent = task.text.summary;
    showTable(byId("figures"), task.text.table);
    showList(byId("warnings"), task.result.warnings);
  }

  // What outlasts a reload of this tab. A browser may refuse to store anything.
  const kept = {
    get(key) {
      try {
        return JSON.parse(sessionStorage.getItem(`${location.pathname} ${key}`));
      } catch {
        return null;
      }
    },
    set(key, value) {
      try {
        sessionStorage.setItem(`${location.pathname} ${key}`, JSON.stringify(value));
      } catch {}
    },
  };

  return { byId, tell, complain, run, show, showList, kept };
})();
