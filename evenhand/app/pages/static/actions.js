// What each form does when it is submitted: `data-submit` names one of these.

import { Problem, call, post } from "./api.js";
import { readForm, say, showWarnings } from "./forms.js";
import { uploadDataset } from "./tables.js";

export async function upload(form) {
  const [file] = form.querySelector("[type=file]").files;
  say(form, "Uploading and reading…");
  const dataset = await uploadDataset(file, { ...readForm(form), name: file.name });
  // Doubts about how a file was read come before any task.
  const query = new URLSearchParams(location.search);
  const name = form.dataset.form;
  query.delete("case");
  if (name && dataset.warnings.length) query.set("form", name);
  location.assign(`/datasets/${dataset.id}${name && !dataset.warnings.length ? `/${name}` : ""}${query.size ? `?${query}` : ""}`);
}

export async function job(form, button) {
  say(form, "Working…");
  const resource = await post(`${button?.dataset.path ?? form.dataset.path}?wait=2`, readForm(form));
  location.assign(`/${resource.kind}/${resource.id}`);
}

// For what is no job: posts the form, and shows this page afresh or the one that was made.
export async function send(form, button) {
  say(form, "Working…");
  const answer = await post(form.dataset.path, readForm(form));
  const then = button?.dataset.then ?? form.dataset.then;
  if (then) location.assign(then.replace(/\{(id|name)\}/, (_, field) => encodeURIComponent(answer[field])));
  else location.reload();
}

// A monitor's batch. The same dataset counted twice would be false evidence, so its id is the key.
export async function batch(form) {
  say(form, "Counting…");
  const body = readForm(form);
  const headers = { "Idempotency-Key": `dataset ${body.data?.dataset_id}` };
  const repeat = new Problem("This dataset has been counted already.");
  const response = await call("POST", form.dataset.path, { body: JSON.stringify(body), headers }).catch((problem) => {
    throw problem.errors?.[0]?.field === "Idempotency-Key" ? repeat : problem;
  });
  if ((await response.json()).is_repeat) throw repeat;
  location.reload();
}

export async function screen(form) {
  say(form, "Screening…");
  const screening = await post("/v1/screenings", readForm(form).population);
  const table = form.querySelector("#screening tbody");
  const gaps = new Map();
  for (const row of table.rows) {
    const box = row.querySelector("input");
    const feature = screening.features.find(({ name }) => name === box.value);
    let finding = "Not measured";
    if (screening.selected.includes(box.value)) finding = feature.tv > feature.noise_p95 ? "Differs" : "May be chance";
    else if (feature?.tv != null) finding = `Under ${screening.threshold}`;
    [feature?.tv?.toFixed(3), feature?.noise?.toFixed(3), finding].forEach((text, at) => (row.cells[at + 1].textContent = text ?? ""));
    box.checked = box.value === screening.selected[0];
    gaps.set(row, feature?.tv ?? -1);
  }
  table.append(...[...gaps.keys()].sort((first, second) => gaps.get(second) - gaps.get(first)));
  showWarnings(form, screening.warnings);
  say(form, `Columns that differ between the groups: ${screening.selected.length}.`);
}

export async function download(form) {
  say(form, "Working…");
  const method = form.dataset.method ?? "POST";
  const format = form.querySelector("[data-accept]").value;
  const asked = format ? {} : { as_uploaded: true };
  const headers = { Accept: format || "application/octet-stream" };
  const response = await (method === "POST"
    ? call(method, form.dataset.path, { body: JSON.stringify({ ...readForm(form), ...asked }), headers })
    : call(method, `${form.dataset.path}?${new URLSearchParams(asked)}`, { headers }));
  const name = response.headers.get("Content-Disposition").split('"')[1];
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  showWarnings(form, JSON.parse(response.headers.get("Evenhand-Warnings") ?? "[]"));
  say(form, `Downloaded ${name}.`);
}

export async function save(form) {
  say(form, "Working…");
  const name = `${form.querySelector("[data-table] select").selectedOptions[0].text.slice(0, 180)}, ${form.dataset.saved ?? "repaired"}`;
  const { dataset } = await post(form.dataset.path, { ...readForm(form), save_as: name });
  location.assign(`/datasets/${dataset.id}`);
}

export async function example(form) {
  const { title, csv, steps, page } = await (await call("GET", form.dataset.path)).json();
  const table = await uploadDataset(new Blob([csv]), { name: title, case: title });
  const calls = Object.entries(steps).map(([name, [path, body]]) => [name, path, path.includes("@") ? body : { ...body, case: title }]);
  await makeCalls(form, calls, page, { table: table.id }, 300);
}

// A result's next step. The form's own fields go into its first call.
export async function step(form) {
  const calls = Object.entries(JSON.parse(form.dataset.calls)).map(([name, [path, body]]) => [name, path, body]);
  const first = Object.assign(calls[0][2], readForm(form));
  if (first.save_as) first.save_as = `${form.querySelector("[data-table] select").selectedOptions[0].text.slice(0, 180)}, ${first.save_as}`;
  await makeCalls(form, calls, form.dataset.then, {}, 2);
}

// In a path, a page or a field that ends in _id, `@name` is the id that an earlier call made.
async function makeCalls(form, calls, page, ids, wait) {
  const filled = (text) => text.replace(/@(\w+)/g, (_, name) => ids[name]);
  for (const [number, [name, path, body]] of calls.entries()) {
    say(form, calls.length > 1 ? `Step ${number + 1} of ${calls.length}…` : "Working…");
    const ready = JSON.parse(JSON.stringify(body), (field, value) => (field.endsWith("_id") && value ? filled(value) : value));
    const made = await post(`${filled(path)}?wait=${wait}`, ready);
    if (made.error) throw new Problem(made.error.message);
    ids[name] = (made.dataset ?? made).id;
  }
  location.assign(filled(page));
}

export async function storeModel(form) {
  const [file] = form.querySelector("[type=file]").files;
  say(form, "Uploading and checking…");
  const resource = await post(`/v1/models?${new URLSearchParams(readForm(form))}`, file);
  location.assign(`/${resource.kind}/${resource.id}`);
}

export async function signIn(form) {
  const key = encodeURIComponent(form.querySelector("#key").value.trim());
  await call("POST", "/v1/sign-in", { headers: { Authorization: `Bearer ${key}` } });
  const next = new URL(new URLSearchParams(location.search).get("next") ?? "/", location.origin);
  location.assign(next.origin === location.origin ? next.href : "/");
}
