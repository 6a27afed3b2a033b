// From a form to a request's JSON, and from a problem document back to the form's fields.

const PARSERS = {
  // What is not a number is sent as it is: it may be a word that the API knows, or else the API says why not.
  number: (text) => (Number.isFinite(Number(text)) ? Number(text) : text.trim()),
  json: (text) => JSON.parse(text),
  lines: (text) => text.split("\n").filter((line) => line.trim()),
  feature: (name) => ({ name }),
};

export function readForm(form) {
  const body = JSON.parse(form.dataset.base || "{}");
  for (const input of form.elements) {
    const isTicked = !["checkbox", "radio"].includes(input.type) || input.checked;
    if (!input.name || !isTicked || !input.value.trim()) continue;
    const value = (PARSERS[input.dataset.type] ?? String)(input.value);
    const steps = input.name.split(/[.[\]]+/);
    const last = steps.pop();
    const parent = steps.reduce((node, step, at) => (node[step] ??= steps[at + 1] === "0" ? [] : {}), body);
    parent[last] = input.type === "checkbox" ? [...(parent[last] ?? []), value] : value;
  }
  return body;
}

export function say(form, text) {
  form.querySelector("[role=status]").textContent = text;
}

export function clearMessages(form) {
  for (const message of form.querySelectorAll(".error, .warnings")) message.remove();
  for (const input of form.querySelectorAll("[aria-invalid]")) {
    input.removeAttribute("aria-invalid");
    input.removeAttribute("aria-describedby");
  }
}

export function showWarnings(form, warnings) {
  for (const warning of warnings) form.append(element("p", "warnings wide", warning.message ?? warning.code));
}

export function showProblem(form, problem) {
  const errors = problem.errors?.length ? problem.errors : [{ field: "", message: problem.message }];
  errors.forEach(({ field, message }, number) => {
    const note = element("p", "error wide", message);
    note.id = `error-${number}`;
    note.role = "alert";
    const holder = findField(form, field);
    (holder ?? form).append(note);
    holder?.closest("details")?.setAttribute("open", "");
    const input = holder?.querySelector("input, select, textarea");
    input?.setAttribute("aria-invalid", "true");
    input?.setAttribute("aria-describedby", note.id);
  });
  (form.querySelector("[aria-invalid]") ?? form.querySelector("button")).focus();
}

// The field that holds this path or lies inside it. A screening's paths lack the form's `population.`.
function findField(form, path) {
  const holders = [...form.querySelectorAll("[data-field]")];
  const within = (inner, outer) => inner === outer || inner.startsWith(`${outer}.`) || inner.startsWith(`${outer}[`);
  return holders.find(({ dataset: { field } }) => within(path, field) || within(field, path) || field.endsWith(`.${path}`));
}

// Offers what goes with other fields' choices: a column's values, or a dataset's columns.
export function suggest(form) {
  const values = JSON.parse(document.querySelector("#values")?.dataset.values ?? "{}");
  const chosen = new FormData(form);
  for (const input of form.querySelectorAll("[data-suggest]")) {
    const columns = input.dataset.suggest.split(" ").flatMap((name) => chosen.getAll(name));
    const offered = new Set(columns.flatMap((name) => (Object.hasOwn(values, name) ? values[name] : [])));
    input.list.replaceChildren(...[...offered].map((value) => new Option(value)));
  }
}

function element(tag, className, textContent) {
  return Object.assign(document.createElement(tag), { className, textContent });
}
