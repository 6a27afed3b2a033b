// Wires up a page: its forms, its buttons, and the part of it that follows running jobs.

import * as actions from "./actions.js";
import { call } from "./api.js";
import { clearMessages, say, showProblem, suggest } from "./forms.js";

const BUSY_MS = 700;
const IDLE_MS = 4000;

document.addEventListener("submit", async (event) => {
  const form = event.target;
  const action = event.submitter?.dataset.submit ?? form.dataset.submit;
  if (!action) return;
  event.preventDefault();
  if (form.hasAttribute("aria-busy")) return;
  form.setAttribute("aria-busy", "true");
  clearMessages(form);
  try {
    await actions[action](form);
  } catch (problem) {
    say(form, "");
    showProblem(form, problem);
  } finally {
    form.removeAttribute("aria-busy");
  }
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
  const [shown, fresh] = [document, page].map((root) => root.querySelector("#live"));
  // A job that has succeeded has a page of another shape.
  if (!fresh) return location.reload();
  if (shown.isEqualNode(fresh)) return;
  const focused = shown.contains(document.activeElement) && document.activeElement.id;
  shown.replaceWith(fresh);
  if (focused) document.getElementById(focused)?.focus();
}

while (document.querySelector("[data-poll]")) {
  await new Promise((resolve) => setTimeout(resolve, document.querySelector("[data-busy]") ? BUSY_MS : IDLE_MS));
  // A server that is restarting is simply asked again.
  if (!document.hidden) await refresh().catch(() => {});
}
