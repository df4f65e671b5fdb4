// Keeps a page up to date by asking for it again, and says so plainly when it cannot.
"use strict";

const live = (() => {
  const TIMEOUT_MS = 10000;
  const RETRY_MS = 5000;
  let everyMs = 1000 * document.body.dataset.every;
  const lost = document.getElementById("lost");
  let heardMs = Date.now();
  let timer, request;

  // Changes only what differs, so that focus, an open <details> and a half-typed note survive.
  function morph(old, fresh) {
    if (old.nodeType !== Node.ELEMENT_NODE) {
      if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
      return;
    }
    if (fresh.hasAttribute("data-same")) return; // The answer left it out, as this page has it already.
    for (const { name } of [...old.attributes]) {
      if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
    }
    for (const { name, value } of fresh.attributes) {
      if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    }
    const kind = (node) => `${node.nodeName} ${node.id ?? ""}`;
    const spare = new Map();
    for (const node of old.childNodes) spare.set(kind(node), [...(spare.get(kind(node)) ?? []), node]);
    const wanted = [...fresh.childNodes].map((node) => {
      const match = spare.get(kind(node))?.shift();
      if (match) morph(match, node);
      return match ?? node;
    });
    for (const node of [...spare.values()].flat()) node.remove();
    wanted.forEach((node, index) => {
      if (old.childNodes[index] !== node) old.insertBefore(node, old.childNodes[index] ?? null);
    });
  }

  function adopt(parts) {
    const focused = document.activeElement;
    for (const part of parts) {
      const old = document.getElementById(part.id);
      if (old) morph(old, part);
    }
    if (focused?.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
  }

  const parse = (html) => new DOMParser().parseFromString(html, "text/html");

  function showOffline(reason) {
    const seconds = Math.round((Date.now() - heardMs) / 1000);
    const age = seconds < 120 ? `${seconds} s` : seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
    if (lost.querySelector("strong").textContent !== reason) lost.querySelector("strong").textContent = reason;
    lost.querySelector("strong + span").textContent = `What you see is ${age} old. Trying again.`;
    lost.hidden = false;
    document.body.classList.add("offline");
  }

  async function refresh() {
    clearTimeout(timer);
    request?.abort();
    const own = new AbortController();
    request = own;
    const late = setTimeout(() => showOffline("No answer from weirmon."), TIMEOUT_MS / 2);
    const givenUp = setTimeout(() => own.abort(), 3 * TIMEOUT_MS);
    // A page may leave out of its answer what has not changed since this revision.
    const revision = document.querySelector("[data-revision]")?.dataset.revision ?? "1";
    try {
      const answer = await fetch(location.pathname + location.search, { headers: { "X-Live": revision }, signal: own.signal });
      const page = parse(await answer.text());
      const isRefusal = Boolean(document.getElementById("refusal"));
      if (answer.status === 401 || (answer.ok && isRefusal)) return location.reload();
      if (answer.ok && page.getElementById("stamp")) {
        adopt(page.querySelectorAll("[data-live]"));
        document.title = page.title;
        everyMs = 1000 * page.body.dataset.every;
        heardMs = Date.now();
        lost.hidden = true;
        document.body.classList.remove("offline");
        document.dispatchEvent(new Event("refreshed"));
      } else if (!isRefusal) {
        showOffline(page.getElementById("reason")?.textContent ?? "Connection lost.");
      }
    } catch {
      if (own === request) showOffline("Connection lost.");
    } finally {
      clearTimeout(late);
      clearTimeout(givenUp);
    }
    if (own === request && !document.hidden) timer = setTimeout(refresh, lost.hidden ? everyMs : Math.min(everyMs, RETRY_MS));
  }

  function resume() {
    if (document.hidden) return;
    // A phone that slept shows its old page at once, long before any answer comes.
    if (Date.now() - heardMs > everyMs + TIMEOUT_MS) showOffline("Catching up.");
    refresh();
  }

  if (everyMs) {
    timer = setTimeout(refresh, everyMs);
    document.addEventListener("visibilitychange", resume);
    addEventListener("online", resume);
    document.addEventListener("recordchanged", resume);
  }

  // On a phone a station's last tabs lie beyond the edge.
  const tab = document.querySelector(".tabs [aria-current]");
  tab?.parentElement.scrollTo(tab.offsetLeft + (tab.offsetWidth - innerWidth) / 2, 0);

  let typing;
  document.getElementById("search")?.addEventListener("input", ({ currentTarget: form }) => {
    clearTimeout(typing);
    typing = setTimeout(() => {
      history.replaceState(null, "", `?${new URLSearchParams(new FormData(form))}`);
      refresh();
    }, 200);
  });

  // The server's clock, since a phone's may be wrong.
  const nowMs = () => Number(document.getElementById("stamp").dataset.now) + Date.now() - heardMs;
  return { adopt, parse, nowMs };
})();
