// A published table as it will be read. A change of role is sent as a layout, and the answer is drawn afresh.

import { post } from "./api.js";
import { readForm, stepsOf } from "./forms.js";
import { storeTables } from "./tables.js";

const ROW_ROLES = { counts: "Used", left_out: "Left out", total: "Total" };
const COLUMN_ROLES = {
  counts: "Counts",
  feature: "Values or bands",
  group: "Each row's group",
  added: "Add rows over it",
  percent_of: "What percentages are of",
  total: "Total",
  left_out: "Left out",
};
const REASONS = {
  total: "a total of others",
  overlap: "covered by others",
  not_a_count: "no count",
  unknown: "value not known",
  empty: "no figures",
  outside: "outside the breakdown",
  heading: "a heading",
  not_chosen: "not chosen",
  asked: "as you asked",
};
// The grid shows these omissions in place.
const SHOWN_IN_PLACE = /^(totals|non_counts|unknown)_left_out$/;

class Reading {
  #answer;
  #offset = 0;
  #request = 0;
  #isNaming = false;
  #lastPressed;
  #lastFocused;

  constructor(root) {
    this.root = root;
    this.holder = root.closest("[data-table]");
    this.layout = root.querySelector("[type=hidden]");
    this.prefix = root.dataset.grid;
    this.datasets = this.holder.querySelector("select");
    root.addEventListener("click", (event) => event.target.matches("button") && this.#act(event));
    root.addEventListener("keydown", (event) => this.#move(event));
    this.holder.addEventListener("change", (event) => this.#changed(event));
    // An upload adds its dataset to the list, which raises no event.
    new MutationObserver(() => this.#restart()).observe(this.datasets, { childList: true });
    if (this.datasets.value) this.#load();
  }

  #changed(event) {
    const { target } = event;
    if (this.root.contains(target)) this.#act(event);
    else if (target === this.datasets || /\.(where|groups|percent_of|across)$/.test(target.name)) this.#restart();
    else if (target.name) this.#load();
  }

  async #act({ target, shiftKey }) {
    const at = Number(target.dataset.at);
    switch (target.dataset.do) {
      case "show":
        return this.#show();
      case "reset":
        return this.#restart();
      case "row":
        return this.#pressRow(at, shiftKey);
      case "column":
        return this.#setColumn(at, target.value);
      case "label":
        return this.#setLabel(target.dataset.way, at, target.dataset.field, target.value);
      case "choose":
        return this.#choose(target.dataset.column, target.value);
      case "name":
        this.#isNaming = target.checked;
        return this.#draw();
      case "earlier":
      case "later":
        this.#offset = Math.max(0, this.#offset + (target.dataset.do === "later" ? this.#answer.grid.rows.length : -this.pageSize));
        return this.#load();
    }
  }

  async #show() {
    const before = this.datasets.value;
    try {
      await storeTables(this.layout.form);
    } catch ({ message }) {
      return this.#say({ problem: { message } });
    }
    if (!this.datasets.value) this.#say({ problem: { message: "Paste, upload or choose a table first." } });
    else if (this.datasets.value === before) await this.#load();
  }

  #restart() {
    this.layout.value = "";
    this.#offset = 0;
    return this.#load();
  }

  async #load() {
    const request = ++this.#request;
    this.root.setAttribute("aria-busy", "true");
    let answer = {};
    try {
      if (this.datasets.value) answer = await post(`/v1/table-previews?offset=${this.#offset}`, this.#table());
    } catch ({ message }) {
      answer = { ...this.#answer, table: null, warnings: [], problem: { message } };
    }
    if (request !== this.#request) return;
    this.root.removeAttribute("aria-busy");
    this.#answer = answer;
    if (!this.#offset) this.pageSize = answer.grid?.rows.length;
    this.#say(answer);
    this.#draw();
  }

  // This table's part of the form, without what only a map asks of a feature.
  #table() {
    const steps = stepsOf(this.prefix);
    const whole = readForm(this.layout.form);
    const own = ({ marginals }) => marginals?.data?.dataset_id === this.datasets.value;
    // Tables that were left empty have no place in the list.
    const { features = [{ name: "value" }], marginals } = steps.length ? whole[steps[0]].filter(own)[this.#rank()] : whole;
    return { features: features.map(({ weight, max_shift, ...feature }) => feature), marginals };
  }

  #rank() {
    const lists = [...this.layout.form.querySelectorAll("[data-table]:has([data-grid])")].map((holder) => holder.querySelector("select"));
    return lists.filter((list) => list.value === this.datasets.value).indexOf(this.datasets);
  }

  #correct(way, entries) {
    this.#answer.layout[way].push(...entries);
    this.layout.value = JSON.stringify(this.#answer.layout);
    return this.#load();
  }

  #entry(way, at) {
    const entries = this.#answer.layout[way].filter((entry) => entry.at <= at && at <= (entry.through ?? entry.at));
    return Object.assign({}, ...entries);
  }

  #pressRow(at, isRange) {
    const roles = Object.keys(ROW_ROLES);
    const from = isRange ? (this.#lastPressed ?? at) : at;
    const { role } = this.#entry("rows", from);
    this.#lastPressed = at;
    const next = from === at ? roles[(roles.indexOf(role) + 1) % roles.length] : role;
    return this.#correct("rows", [{ at: Math.min(from, at), through: Math.max(from, at), role: next }]);
  }

  // With no column of values the headings are the values, and otherwise they are the groups.
  #setColumn(at, role) {
    const columns = this.#answer.grid.columns.map((_, place) => ({ ...this.#entry("columns", place), at: place, through: place }));
    const names = this.#answer.grid.columns.map((column) => column.name);
    const name = this.layout.form.elements[`${this.prefix}features[0].name`];
    if (role === "feature" && (!name.value.trim() || names.includes(name.value))) {
      // Totals and bands depend on the column of values, so they are guessed afresh.
      name.value = names[at];
      return this.#restart();
    }
    const isDown = () => columns.some((column) => column.role === "feature");
    const wasDown = isDown();
    for (const column of columns) if (role === "feature" && column.role === role) column.role = "left_out";
    Object.assign(columns[at], { role, reason: undefined });
    if (isDown() !== wasDown) for (const column of columns) Object.assign(column, { group: "", value: "", section: "" });
    return this.#correct("columns", columns);
  }

  // A group's name runs on through the lines that had the same one.
  #setLabel(way, at, field, text) {
    const { rows, columns } = this.#answer.grid;
    const places = (way === "rows" ? rows.map((row) => row.at) : [...columns.keys()]).filter((place) => place >= at);
    const entries = places.map((place) => ({ ...this.#entry(way, place), at: place, through: place }));
    const end = field === "group" ? entries.findIndex((entry) => entry.group !== entries[0].group) : 1;
    return this.#correct(way, entries.slice(0, end < 0 ? undefined : end).map((entry) => ({ ...entry, [field]: text })));
  }

  #conditions() {
    const field = this.layout.form.elements[`${this.prefix}marginals.where`];
    const lines = field.value.split("\n").map((line) => line.trim().match(/^(.+?)\s*=\s*(.+)$/));
    return [field, new Map(lines.filter(Boolean).map(([, column, value]) => [column, value]))];
  }

  #choose(column, value) {
    const [field, conditions] = this.#conditions();
    if (value) conditions.set(column, value);
    else conditions.delete(column);
    field.value = [...conditions].map((pair) => pair.join(" = ")).join("\n");
    return this.#restart();
  }

  #move(event) {
    const { key, target } = event;
    if (key === "Enter" && target.dataset.do === "label") {
      event.preventDefault();
      this.#act(event);
    }
    if (target.dataset.do !== "row") return;
    const buttons = [...this.root.querySelectorAll("[data-do=row]")];
    const at = buttons.indexOf(target);
    const next = buttons[{ ArrowUp: at - 1, ArrowDown: at + 1, Home: 0, End: buttons.length - 1 }[key]];
    if (!next) return;
    event.preventDefault();
    [target.tabIndex, next.tabIndex] = [-1, 0];
    next.focus();
  }

  #say({ problem, table, tv, warnings = [] }) {
    const parts = problem ? [make("p", { className: "problem" }, `This table cannot be used yet. ${problem.message}`)] : [];
    if (table) {
      const totals = Object.entries(table.totals).map(([group, total]) => make("div", {}, make("dt", {}, group), make("dd", {}, figure(total))));
      const bands = table.bands.length ? `bands, from ${range(table.bands[0])} up to ${range(table.bands.at(-1))}` : "values";
      const summary = `${figure(table.point_count)} ${bands}. The largest gap between two groups (total variation) is ${tv.toFixed(3)}.`;
      parts.push(make("dl", { className: "figures" }, ...totals), make("p", {}, summary));
    }
    const notes = warnings.filter(({ code }) => !SHOWN_IN_PLACE.test(code)).map(({ message }) => make("li", {}, message));
    this.root.querySelector(".verdict").replaceChildren(...parts, ...(notes.length ? [make("ul", {}, ...notes)] : []));
  }

  #draw() {
    const sheet = this.root.querySelector("[data-sheet]");
    const { grid } = this.#answer;
    if (!grid) return sheet.replaceChildren();
    const active = sheet.contains(document.activeElement) ? document.activeElement : null;
    if (active?.dataset.do === "row") this.#lastFocused = active.dataset.at;
    const { scrollTop = 0, scrollLeft = 0 } = sheet.querySelector(".scroll") ?? {};
    sheet.replaceChildren(this.root.querySelector("template").content.cloneNode(true));
    const part = (selector) => sheet.querySelector(selector);
    const columns = grid.columns.map((column, at) => ({ ...column, ...this.#entry("columns", at), at }));
    part("thead").append(...this.#head(columns));
    part("tbody").append(...grid.rows.map((row) => this.#row(row, columns)));
    (part(`[data-do=row][data-at="${this.#lastFocused}"]`) ?? part("[data-do=row]"))?.setAttribute("tabindex", "0");
    this.#offer(part("[data-sections] select"), grid.sections, "All of it");
    if (part("[data-sections] select").length < 2) part("[data-sections]").remove();
    part("[data-do=name]").checked = this.#isNaming;
    part("[data-do=reset]").hidden = !this.layout.value;
    const last = this.#offset + grid.rows.length;
    part("[data-paging] span").textContent = `Rows ${figure(this.#offset + 1)} to ${figure(last)} of ${figure(grid.row_count)}`;
    part("[data-do=earlier]").hidden = !this.#offset;
    part("[data-do=later]").hidden = last >= grid.row_count;
    part(".scroll").scrollTo(scrollLeft, scrollTop);
    const twin = [...sheet.querySelectorAll("[data-do]")].find(({ dataset }) => JSON.stringify(dataset) === JSON.stringify(active?.dataset));
    if (twin?.type === "text") twin.value = active.value;
    twin?.focus({ preventScroll: true });
  }

  #head(columns) {
    const names = columns.map(({ name, label }) => make("th", { scope: "col" }, label ?? name));
    const roles = columns.map((column) => {
      const title = oneLine(column.label ?? column.name);
      const options = Object.entries(COLUMN_ROLES).map(([role, text]) => new Option(text, role, false, role === column.role));
      const cell = make("td", {}, control("select", `Role of the column ${title}`, { do: "column", at: column.at }, ...options));
      const data = { do: "choose", column: oneLine(column.name) };
      if (column.role !== "feature" && (column.values?.length > 1 || this.#conditions()[1].has(data.column))) {
        cell.append(this.#offer(control("select", `Rows to use, by ${title}`, data), column.values ?? [], "All rows"));
      }
      if (this.#isNaming && column.role === "counts") cell.append(...this.#labels("columns", column.at, column, `the column ${title}`));
      else cell.append(make("span", { className: "hint" }, this.#note(column, column.value ?? column.label ?? column.name, [column.name, column.label])));
      return cell;
    });
    const corner = ["Role", "Read as"].map((text) => make("th", { scope: "col" }, text));
    return [make("tr", {}, ...corner, ...names), make("tr", {}, make("td"), make("td"), ...roles)];
  }

  #row({ at, level, cells }, columns) {
    const entry = this.#entry("rows", at);
    const side = columns.find(({ role }) => role === "feature") ?? columns.find(({ role }) => role === "group") ?? columns[0];
    const title = `row ${at + 1}, ${oneLine(cells[side.at] ?? "blank")}`;
    const button = control("button", `${ROW_ROLES[entry.role]}: ${title}`, { do: "row", at }, ROW_ROLES[entry.role]);
    Object.assign(button, { type: "button", tabIndex: -1, className: entry.role === "counts" ? "" : "quiet" });
    const label = side.role === "feature" ? (entry.value ?? cells[side.at]) : null;
    const note = this.#isNaming && entry.role === "counts" ? this.#labels("rows", at, entry, title) : [this.#note(entry, label, [cells[side.at]])];
    const shown = columns.map(({ role, at: place }) => {
      const isFigure = ["counts", "total", "percent_of"].includes(role) || /^[-±]?[\d.,]+$/.test(cells[place]);
      const use = entry.role === "left_out" || role === "left_out" ? "out" : entry.role === "counts" && role === "counts" ? "used" : "";
      const cell = make("td", { className: `${use} ${isFigure && place !== side.at ? "figure" : ""}` }, cells[place] ?? "");
      if (place === side.at) cell.style.paddingLeft = `${0.6 + Math.min(level, 8)}rem`;
      return cell;
    });
    return make("tr", {}, make("th", { scope: "row" }, button), make("td", { className: "hint" }, ...note), ...shown);
  }

  #note({ role, reason, group, section, value }, label, written) {
    if (role === "left_out") return REASONS[reason] ?? "";
    if (role === "total") return "checks the rest";
    const band = role === "counts" && this.#answer.table?.bands.find((found) => found.label === label?.trim());
    return [group, section, band ? range(band) : value].filter((text) => text && !written.includes(text)).join(" · ");
  }

  #labels(way, at, entry, title) {
    return Object.entries({ group: "Group", value: "Value or band" }).map(([field, text]) =>
      Object.assign(control("input", `${text} of ${title}`, { do: "label", way, at, field }), { type: "text", placeholder: text, value: entry[field] ?? "" }),
    );
  }

  #offer(list, values, all) {
    const chosen = this.#conditions()[1].get(list.dataset.column);
    const options = [...new Set([...(chosen ? [chosen] : []), ...values.map(oneLine)])];
    list.append(new Option(all, ""), ...options.map((value) => new Option(value, value, false, value === chosen)));
    return list;
  }
}

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function control(tag, ariaLabel, data, ...children) {
  const element = make(tag, { ariaLabel }, ...children);
  Object.assign(element.dataset, data);
  return element;
}

function oneLine(text) {
  return text.replace(/\s+/g, " ").trim();
}

function figure(value) {
  return value.toLocaleString("en", { maximumFractionDigits: value < 100 ? 3 : 0 });
}

function range({ lower, upper }) {
  if (lower === null) return `under ${figure(upper)}`;
  return upper === null ? `${figure(lower)} and over` : `${figure(lower)} to under ${figure(upper)}`;
}

for (const root of document.querySelectorAll("[data-grid]")) new Reading(root);
