// From a form to a request's JSON, and from a problem document back to the form's fields.

import { Problem } from "./api.js";
import { columnsOf } from "./tables.js";

// What cannot be read is sent as it is: it may be a word that the API knows, or else the API says why not.
const PARSERS = {
  number: (text) => toNumber(text) ?? PARSERS.value(text),
  numbers: (text) => text.split(/[;\s]+|,(?!\d{3}\b)/).filter(Boolean).map(PARSERS.number),
  value(text) {
    try {
      return JSON.parse(text);
    } catch {
      return /^\s*0\d/.test(text) ? text.trim() : (toNumber(text) ?? text.trim());
    }
  },
  json: (text) => JSON.parse(text),
  lines: (text) => text.split("\n").filter((line) => line.trim()),
  feature: (name) => ({ name }),
  shares: (text) => Object.fromEntries(PARSERS.lines(text).map(toShare)),
  conditions: (text) => Object.fromEntries(PARSERS.lines(text).map(toCondition)),
};

function toNumber(text) {
  const plain = /^\s*-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?\s*$/.test(text) ? text.replaceAll(",", "") : text;
  return Number.isFinite(Number(plain)) ? Number(plain) : undefined;
}

function toShare(line) {
  const [, group, figure, percent] = line.trim().match(/^(.+?)[\s:=;,]+([\d.][\d.,]*)\s*(%?)$/) ?? [];
  if (!group || toNumber(figure) === undefined) throw new Error(`Write a group and then its share, as in “Women 52%”, not “${line}”.`);
  return [group, toNumber(figure) / (percent ? 100 : 1)];
}

function toCondition(line) {
  const [, column, value] = line.trim().match(/^(.+?)\s*=\s*(.+)$/) ?? [];
  if (!column) throw new Error(`Write a column and its value, as in “Year = 2021”, not “${line}”.`);
  return [column, value];
}

export function readForm(form) {
  const body = JSON.parse(form.dataset.base || "{}");
  const inputs = [...form.elements].filter(({ name }) => name);
  // Ticks that were filled in keep their order, which names intersections, and come before any new one.
  const order = ({ dataset }) => Number(dataset.order ?? inputs.length);
  for (const input of inputs.toSorted((first, second) => order(first) - order(second))) {
    const isTicked = !["checkbox", "radio"].includes(input.type) || input.checked;
    const isOneOfMany = input.type === "checkbox" && !("single" in input.dataset);
    if (isTicked && input.value.trim()) put(body, input.name, readInput(input), isOneOfMany);
  }
  for (const holder of form.querySelectorAll("[data-feature]")) {
    const [first] = columnsOf(holder.querySelector("select"));
    if (first && !form.elements[holder.dataset.feature].value.trim()) put(body, holder.dataset.feature, first);
  }
  // An item of a list that was left empty leaves no hole.
  return JSON.parse(JSON.stringify(body, (_, value) => (Array.isArray(value) ? value.filter(() => true) : value)));
}

// While nobody changes an input, it gives exactly this value, whatever its text could be read as.
export function keepOriginal(input, value) {
  Object.assign(input.dataset, { original: JSON.stringify(value), shown: input.value });
}

function readInput(input) {
  if (input.dataset.original && input.value === (input.dataset.shown ?? input.defaultValue)) return JSON.parse(input.dataset.original);
  try {
    return (PARSERS[input.dataset.type] ?? String)(input.value);
  } catch ({ message }) {
    throw new Problem(message, [{ field: input.name, message }]);
  }
}

export function stepsOf(path) {
  return path.split(/[.[\]]+/).filter((step) => step && !(step in Object.prototype));
}

function put(body, path, value, isOneOfMany) {
  const steps = stepsOf(path);
  const parent = steps.slice(0, -1).reduce((node, step, at) => (node[step] ??= /^\d+$/.test(steps[at + 1]) ? [] : {}), body);
  parent[steps.at(-1)] = isOneOfMany ? [...(parent[steps.at(-1)] ?? []), value] : value;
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
    const note = element("p", "error wide", withLabels(form, message));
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

// The API names an option by its path, such as marginals.keep. A person sees its label.
function withLabels(form, message) {
  return message.replace(/`([\w.[\]]+)`|\b[a-z_]+(?:\[\d+\])?(?:\.[a-z_]+(?:\[\d+\])?)+/g, (text, quoted) => {
    const path = quoted ?? text;
    const holder = [...form.querySelectorAll("[data-field]")].find(({ dataset: { field } }) => field === path || field.endsWith(`.${path}`));
    const label = holder?.querySelector("label, legend")?.textContent.trim();
    return label ? `“${label}”` : text;
  });
}

// The innermost field that holds this path, or else one that lies inside it. A screening's paths lack the form's `population.`.
function findField(form, path) {
  const holders = [...form.querySelectorAll("[data-field]")];
  const within = (inner, outer) => inner === outer || inner.startsWith(`${outer}.`) || inner.startsWith(`${outer}[`);
  return (
    holders.findLast(({ dataset: { field } }) => within(path, field)) ??
    holders.find(({ dataset: { field } }) => within(field, path) || field.endsWith(`.${path}`))
  );
}

// Offers what goes with other fields' choices: a column's values, or a dataset's columns.
export function suggest(form) {
  const values = JSON.parse(document.querySelector("#values")?.dataset.values ?? "{}");
  const chosen = new FormData(form);
  for (const input of form.querySelectorAll("[data-suggest]")) {
    const fields = input.dataset.suggest.split(" ");
    const columns = fields.flatMap((name) => chosen.getAll(name));
    const offered = new Set([
      ...columns.flatMap((name) => (Object.hasOwn(values, name) ? values[name] : [])),
      ...fields.flatMap((name) => columnsOf(form.elements[name])),
    ]);
    input.list.replaceChildren(...[...offered].map((value) => new Option(value)));
  }
}

export function element(tag, className = "", textContent = "") {
  return Object.assign(document.createElement(tag), { className, textContent });
}
