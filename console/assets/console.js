// Every page works without this script. It keeps the parts marked data-live up to date, and saves clicks.
"use strict";

document.documentElement.classList.add("scripted");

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

// replace keeps what the reader had opened and where the keyboard was, and waits while text is selected or an order is ticked.
function replace(part, fresh) {
  const selection = getSelection();
  if (shown.get(part.id) === withoutState(fresh) || (!selection.isCollapsed && selection.containsNode(part, true))) return;
  if (part.querySelector("input:focus:not([type=checkbox]), .selection :checked")) return;
  const focusable = "a, button, summary, .selection [type=checkbox]";
  const focused = part.contains(document.activeElement) ? document.activeElement : null;
  const position = [...part.querySelectorAll(focusable)].indexOf(focused);
  const opened = [...part.querySelectorAll("details[open]")].map((details) => details.id);
  shown.set(part.id, withoutState(fresh));
  part.replaceChildren(...fresh.childNodes);
  for (const id of opened) document.getElementById(id)?.setAttribute("open", "");
  if (!focused) return;
  // The focus never moves to another action, where Enter would do what the reader did not choose.
  const same = focused.id ? document.getElementById(focused.id) : part.querySelectorAll(focusable)[position];
  (same && same.dataset.action === focused.dataset.action && same.value === focused.value ? same : document.getElementById("main")).focus({ preventScroll: true });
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

// On a phone the list comes first, even when it has been filtered.
if (matchMedia("(max-width: 48rem)").matches) document.querySelector(".more-filters")?.removeAttribute("open");

document.querySelector("[data-print]")?.addEventListener("click", () => print());

document.addEventListener("keydown", (event) => {
  const search = document.querySelector("[aria-keyshortcuts='/']");
  if (search && event.key === "/" && !event.target.closest("input, textarea, select")) {
    event.preventDefault();
    search.focus();
  }
});

// The worklist's rows are replaced as it refreshes, so their ticks are followed from the document.
function countTicks(changed) {
  const all = document.getElementById("select-all");
  if (!all) return;
  const boxes = [...all.form.querySelectorAll("[name=order]")];
  if (changed === all) for (const box of boxes) box.checked = all.checked;
  const ticked = boxes.filter((box) => box.checked).length;
  all.checked = ticked > 0 && ticked === boxes.length;
  all.indeterminate = ticked > 0 && !all.checked;
  document.getElementById("selected").textContent = ticked ? `${ticked} selected` : "";
}

function countOffers() {
  for (const provider of document.querySelectorAll(".catalogue details")) {
    const names = [...provider.querySelectorAll(":checked + span > :first-child")].map((name) => `\u2068${name.textContent}\u2069`);
    provider.querySelector("[data-ticked]").textContent = names.length ? `· ${names.join(", ")}` : "";
  }
}

for (const type of ["change", "pageshow"]) {
  addEventListener(type, (event) => {
    countTicks(event.target);
    countOffers();
  });
}

// What is ticked stays in sight, whatever is looked for next.
const narrower = document.getElementById("narrow-offers");
narrower?.addEventListener("input", () => {
  const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const words = fold(narrower.value).split(/\s+/).filter(Boolean);
  for (const provider of document.querySelectorAll(".catalogue details")) {
    const name = provider.querySelector("summary bdi").textContent;
    for (const offer of provider.querySelectorAll("label")) {
      const text = fold(`${name} ${offer.textContent}`);
      offer.hidden = !offer.control.checked && !words.every((word) => text.includes(word));
    }
    provider.hidden = !provider.querySelector("label:not([hidden])");
    provider.open = words.length > 0 || provider.querySelector(":checked") !== null;
  }
});
narrower?.addEventListener("keydown", (event) => {
  if (event.key === "Enter") event.preventDefault(); // It would place the order.
});

// A second click on a slow form would be answered with what the first had just changed.
for (const form of document.querySelectorAll("form[data-once]")) {
  let sent = 0;
  form.addEventListener("submit", (event) => {
    if (Date.now() - sent < refreshEvery) return event.preventDefault();
    sent = Date.now();
  });
  addEventListener("pageshow", () => (sent = 0));
}
