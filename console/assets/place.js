// Once something has been entered on the New order form, finding or changing the patient replaces only the patient's part of the page.
"use strict";

{
  const form = document.getElementById("new-order");
  // A form that has come back refused holds what was entered before.
  let entered = document.querySelector("[role=alert]") !== null;
  form.addEventListener("input", () => (entered = true));

  async function show(url, parts) {
    const page = await fetch(url).then(async (answer) => new DOMParser().parseFromString(await answer.text(), "text/html"), () => null);
    const problem = page?.querySelector("[role=alert]")?.textContent;
    const notice = document.getElementById("stale");
    notice.hidden = Boolean(page?.getElementById("patient-search")) && !problem;
    notice.textContent = notice.hidden ? "" : (problem ?? "The server did not answer. Try again.");
    if (!notice.hidden) return;
    for (const id of parts) document.getElementById(id).replaceChildren(...page.getElementById(id).childNodes);
    if (parts.includes("patient-fields")) {
      // What was said about the earlier patient no longer holds.
      for (const old of document.querySelectorAll("[role=alert], .notice:has([name=again])")) old.remove();
      if (form.elements.as) form.elements.as.value = page.querySelector("[name=as]").value || form.elements.as.value;
    }
    document.querySelector("[name=find], #patient-fields a").focus();
  }

  document.addEventListener("submit", (event) => {
    if (!entered || event.target.id !== "find-patient") return;
    event.preventDefault();
    show(`${event.target.action}?${new URLSearchParams(new FormData(event.target))}`, ["patient-search"]);
  });
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a[data-patient]");
    if (!entered || !link) return;
    event.preventDefault();
    show(link.href, ["patient-search", "patient-fields"]);
  });
}
