// Every page works without this script. It keeps the parts marked data-live up to date.
"use strict";

const refreshEvery = 5000;
const shown = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part.id, withoutState(part)]));

function withoutState(part) {
  return part.innerHTML.replaceAll(' open=""', "");
}

function warn(text) {
  const notice = document.getElementById("stale");
  notice.textContent = text;
  notice.hidden = !text;
}

// replace keeps what the reader had opened and where the keyboard was, and waits while text is selected.
function replace(part, fresh) {
  const selection = getSelection();
  if (shown.get(part.id) === withoutState(fresh) || (!selection.isCollapsed && selection.containsNode(part, true))) return;
  if (part.querySelector("input:focus")) return;
  const focusable = "a, button, summary";
  const focused = part.contains(document.activeElement) ? document.activeElement : null;
  const position = [...part.querySelectorAll(focusable)].indexOf(focused);
  const opened = [...part.querySelectorAll("details[open]")].map((details) => details.id);
  shown.set(part.id, withoutState(fresh));
  part.replaceChildren(...fresh.childNodes);
  for (const id of opened) document.getElementById(id)?.setAttribute("open", "");
  if (!focused) return;
  // The focus never moves to another action, where Enter would do what the reader did not choose.
  const same = focused.id ? document.getElementById(focused.id) : part.querySelectorAll(focusable)[position];
  (same && same.dataset.action === focused.dataset.action ? same : document.getElementById("main")).focus({ preventScroll: true });
}

async function refresh() {
  if (!document.hidden) {
    try {
      const answer = await fetch(location.href, { signal: AbortSignal.timeout(30000) });
      if (answer.status === 401) return warn("Your session has ended, so this page is out of date. Reload it to sign in.");
      if (!answer.ok) throw new Error(answer.statusText);
      const page = new DOMParser().parseFromString(await answer.text(), "text/html");
      for (const id of shown.keys()) {
        const fresh = page.getElementById(id);
        if (fresh) replace(document.getElementById(id), fresh);
      }
      warn("");
    } catch {
      warn("The server does not answer, so this page may be out of date. It keeps trying.");
    }
  }
  setTimeout(refresh, refreshEvery);
}

if (shown.size > 0 && !document.querySelector("[role=alert]")) setTimeout(refresh, refreshEvery);

document.querySelector("[data-print]")?.addEventListener("click", () => print());

document.addEventListener("keydown", (event) => {
  const search = document.querySelector("[aria-keyshortcuts='/']");
  if (search && event.key === "/" && !event.target.closest("input, textarea, select")) {
    event.preventDefault();
    search.focus();
  }
});
