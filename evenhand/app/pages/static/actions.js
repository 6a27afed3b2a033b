// What each form does when it is submitted: `data-submit` names one of these.

import { Problem, call, post } from "./api.js";
import { readForm, say, showWarnings } from "./forms.js";
import { uploadDataset } from "./tables.js";

export async function upload(form) {
  const [file] = form.querySelector("[type=file]").files;
  say(form, "Uploading and reading…");
  const dataset = await uploadDataset(file, { ...readForm(form), name: file.name });
  // Doubts about how a file was read come before any task.
  location.assign(`/datasets/${dataset.id}${dataset.warnings.length ? "" : form.dataset.then}`);
}

export async function job(form, button) {
  say(form, "Working…");
  const resource = await post(`${button?.dataset.path ?? form.dataset.path}?wait=2`, readForm(form));
  location.assign(`/${resource.kind}/${resource.id}`);
}

// For what is no job: posts the form, and shows this page afresh or the one that was made.
export async function send(form) {
  say(form, "Working…");
  const answer = await post(form.dataset.path, readForm(form));
  location.assign(form.dataset.then?.replace("{id}", answer.id) ?? location.pathname);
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
  const name = `${form.querySelector("#data").selectedOptions[0].text.slice(0, 180)}, ${form.dataset.saved ?? "repaired"}`;
  const { dataset } = await post(form.dataset.path, { ...readForm(form), save_as: name });
  location.assign(`/datasets/${dataset.id}`);
}

export async function example(form) {
  const { title, csv, steps, page } = await (await call("GET", form.dataset.path)).json();
  const ids = { table: (await uploadDataset(new Blob([csv]), { name: title })).id };
  const filled = (text) => text.replace(/@(\w+)/g, (_, name) => ids[name]);
  for (const [number, [name, [path, body]]] of Object.entries(steps).entries()) {
    say(form, `Step ${number + 1} of ${Object.keys(steps).length}…`);
    const made = await post(`${filled(path)}?wait=300`, JSON.parse(filled(JSON.stringify(body))));
    if (made.error) throw new Problem(made.error.message);
    ids[name] = (made.dataset ?? made).id;
  }
  location.assign(filled(page));
}

export async function signIn(form) {
  const key = encodeURIComponent(form.querySelector("#key").value.trim());
  await call("POST", "/v1/sign-in", { headers: { Authorization: `Bearer ${key}` } });
  const next = new URL(new URLSearchParams(location.search).get("next") ?? "/", location.origin);
  location.assign(next.origin === location.origin ? next.href : "/");
}
