// Wires up a page: its forms, its buttons, and the part of it that follows running jobs.

import * as actions from "./actions.js";
import { call } from "./api.js";
import { fillForm } from "./filling.js";
import { clearMessages, say, showProblem, showWarnings, suggest } from "./forms.js";
import { storeTables } from "./tables.js";

const BUSY_MS = 700;
const IDLE_MS = 4000;

for (const input of document.querySelectorAll("[name=case]")) input.value ||= document.body.dataset.case ?? "";
const filling = document.querySelector("#filling");
if (filling) fillForm(document.querySelector("main form"), JSON.parse(filling.dataset.filling));

// A link in a contents list may lead to a folded section.
addEventListener("hashchange", () => document.querySelector("details:target")?.setAttribute("open", ""));

// A form does one thing at a time, so that pressing its button in mid-upload waits for the file.
const turns = new WeakMap();

function inTurn(form, work) {
  const turn = async () => {
    form.setAttribute("aria-busy", "true");
    clearMessages(form);
    try {
      await work();
    } catch (problem) {
      say(form, "");
      showProblem(form, problem);
    } finally {
      form.removeAttribute("aria-busy");
    }
  };
  turns.set(form, (turns.get(form) ?? Promise.resolve()).then(turn));
  return turns.get(form);
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  const action = event.submitter?.dataset.submit ?? form.dataset.submit;
  if (!action) return;
  event.preventDefault();
  if (form.dataset.isSent) return;
  form.dataset.isSent = "true";
  await inTurn(form, async () => {
    showWarnings(form, await storeTables(form));
    await actions[action](form, event.submitter);
  });
  delete form.dataset.isSent;
});

document.addEventListener("change", ({ target }) => {
  if (!target.matches("[data-table] [type=file]")) return;
  inTurn(target.form, async () => {
    say(target.form, "Uploading and reading…");
    showWarnings(target.form, await storeTables(target.form));
    say(target.form, "The file is stored.");
  });
});

document.addEventListener("focusin", ({ target }) => target.dataset.suggest && suggest(target.form));

document.addEventListener("click", async ({ target: { dataset } }) => {
  if (!dataset?.call || (dataset.confirm && !confirm(dataset.confirm))) return;
  const alert = document.querySelector("#alert");
  try {
    await call(...dataset.call.split(" "));
    alert.textContent = "";
    if (dataset.then) location.assign(dataset.then);
    else await refresh();
  } catch (problem) {
    alert.textContent = problem.message;
  }
});

async function refresh() {
  const page = new DOMParser().parseFromString(await (await fetch(location.href)).text(), "text/html");
  // A job that has succeeded has a page of another shape.
  if (!page.querySelector("#live")) return location.reload();
  for (const shown of document.querySelectorAll("[id^=live]")) {
    const fresh = page.getElementById(shown.id);
    if (shown.isEqualNode(fresh)) continue;
    const focused = shown.contains(document.activeElement) && document.activeElement.id;
    shown.replaceWith(fresh);
    if (focused) document.getElementById(focused)?.focus();
  }
}

while (document.querySelector("[data-poll]")) {
  await new Promise((resolve) => setTimeout(resolve, document.querySelector("[data-busy]") ? BUSY_MS : IDLE_MS));
  // A server that is restarting is simply asked again.
  if (!document.hidden) await refresh().catch(() => {});
}
