// Fills a form in from a request, so that reading the form gives that request back.

import { element, keepOriginal, stepsOf } from "./forms.js";

// `all` is the request, and `given` the part of it that is no default. If it `isWhole`,
// what it lacks is emptied. `table` is where the form's own dataset goes, which stays as it is.
export function fillForm(form, { all, given, isWhole, table }) {
  const byName = Map.groupBy([...form.elements].filter(({ name }) => name), ({ name }) => name);
  const rest = structuredClone(given);
  if (table) take(rest, table);
  // A part, such as features[0].bins, is taken out before the whole that holds it.
  for (const name of [...byName.keys()].sort((first, second) => stepsOf(second).length - stepsOf(first).length)) {
    if (name === `${table}.dataset_id`) continue;
    const own = take(rest, name);
    const inputs = byName.get(name);
    const value = own ?? find(all, name);
    if (value == null && !isWhole) continue;
    show(inputs, value, own == null);
    for (let box = inputs[0].closest("details"); box && own != null; box = box.parentElement.closest("details")) box.open = true;
  }
  keep(form, [...leaves(rest, "", [...byName.keys()])]);
}

function show(inputs, value, isDefault) {
  const [input] = inputs;
  if (input.type === "checkbox" && !("single" in input.dataset)) return tick(inputs, value ?? []);
  if (["checkbox", "radio"].includes(input.type)) return inputs.forEach((one) => (one.checked = one.value === String(value)));
  let text = typed(value, input.dataset.type);
  if (input.options && ![...input.options].some((option) => option.value === text)) {
    if (isDefault && [...input.options].some((option) => !option.value)) text = "";
    else input.add(new Option(text ? (input.name.endsWith("_id") ? "As before" : text) : "The default", text));
  }
  input.value = text;
  if (text) keepOriginal(input, value);
}

function tick(boxes, items) {
  for (const box of boxes) box.checked = false;
  items.forEach((item, order) => {
    const name = item.name ?? item;
    let box = boxes.find(({ value }) => value === name);
    if (!box) {
      // A column that this table lacks is shown, so that it is refused and not dropped.
      box = Object.assign(boxes[0].cloneNode(), { value: name });
      const label = element("label", "", ` ${name}`);
      label.prepend(box);
      boxes.at(-1).closest("label").after(label);
    }
    box.checked = true;
    box.dataset.order = order;
    keepOriginal(box, item);
  });
}

function typed(value, type) {
  if (value == null) return "";
  if (typeof value !== "object") return type === "json" ? JSON.stringify(value) : String(value);
  const entries = Object.entries(value);
  const isFlat = entries.every(([, inner]) => typeof inner !== "object");
  if (!entries.length) return "";
  if (Array.isArray(value) && isFlat && type !== "json") {
    if (type === "lines") return value.join("\n");
    if (type === "numbers") return value.join(" ");
    if (value.length === 1 && type !== "number" && type !== "value") return String(value[0]);
  } else if (isFlat) {
    if (type === "shares") return entries.map((entry) => entry.join(" ")).join("\n");
    if (type === "conditions") return entries.map((entry) => entry.join(" = ")).join("\n");
    if (type === "number" && entries.length === 1) return entries[0].join(" ");
  }
  return JSON.stringify(value);
}

// The settings that the form has no field for. Each is shown, and can be dropped.
function keep(form, settings) {
  if (!settings.length) return;
  const holder = element("fieldset", "field wide");
  const ticks = element("div", "ticks");
  for (const [name, value] of settings) {
    const box = Object.assign(element("input"), { type: "checkbox", name, value: JSON.stringify(value), checked: true });
    Object.assign(box.dataset, { type: "json", single: "" });
    const words = stepsOf(name).map((step) => (/^\d+$/.test(step) ? Number(step) + 1 : step.replaceAll("_", " ")));
    const label = element("label", "", ` ${words.join(" ")}: ${typed(value).slice(0, 60)}`);
    label.prepend(box);
    ticks.append(label);
  }
  holder.append(element("legend", "", "Also carried over"), ticks, element("span", "hint", "Untick one to take its default."));
  [...form.querySelectorAll(":scope > .actions")].at(-1).before(holder);
}

function* leaves(value, path, names) {
  const isOpened = !path || names.some((name) => name.startsWith(`${path}.`) || name.startsWith(`${path}[`));
  if (value == null) return;
  if (typeof value !== "object" || !isOpened) return yield [path, value];
  for (const [step, inner] of Object.entries(value)) {
    yield* leaves(inner, Array.isArray(value) ? `${path}[${step}]` : path ? `${path}.${step}` : step, names);
  }
}

function find(request, path) {
  return stepsOf(path).reduce((node, step) => (Object.hasOwn(node ?? {}, step) ? node[step] : undefined), request);
}

function take(request, path) {
  const value = find(request, path);
  if (value !== undefined) delete find(request, stepsOf(path).slice(0, -1).join("."))[stepsOf(path).at(-1)];
  return value;
}
