// Tables that are uploaded or pasted inside a form. Each becomes a dataset, which the form's list then has chosen.

import { Problem, post } from "./api.js";

export function uploadDataset(content, query) {
  return post(`/v1/datasets?${new URLSearchParams({ ...query, name: query.name.slice(0, 200) })}`, content);
}

// Stores what is new in each table field, and returns the warnings about how it was read.
export async function storeTables(form) {
  const warnings = [];
  for (const holder of form.querySelectorAll("[data-table]")) {
    const [list, picker, pasted] = ["select", "[type=file]", "[data-paste]"].map((part) => holder.querySelector(part));
    const [file] = picker.files;
    const kept = (form.elements.case ? form.elements.case.value : document.body.dataset.case)?.trim();
    if (kept && holder.dataset.unfiled) {
      // It was uploaded before the case was named.
      await post(`/v1/cases/-/members?${new URLSearchParams({ named: kept })}`, { add: [holder.dataset.unfiled] });
      delete holder.dataset.unfiled;
    }
    const text = pasted?.value.trim() ? pasted.value : "";
    if (!file && (!text || text === holder.dataset.stored)) continue;
    const name = file?.name ?? `Pasted figures (${text.trim().split(/[\t,;\n]/)[0].replace(/\p{Cc}/gu, "")})`;
    const dataset = await uploadDataset(file ?? new Blob([text]), { name, ...(kept && { case: kept }) }).catch(({ message }) => {
      throw new Problem(message, [{ field: holder.dataset.field, message }]);
    });
    const option = new Option(dataset.name, dataset.id, true, true);
    option.dataset.columns = JSON.stringify(dataset.columns.map((column) => column.name));
    list.add(option, 1);
    picker.value = "";
    holder.dataset.unfiled = kept ? "" : dataset.id;
    if (file && pasted) pasted.value = "";
    holder.dataset.stored = file ? "" : text;
    warnings.push(...dataset.warnings);
  }
  return warnings;
}

export function columnsOf(list) {
  return JSON.parse(list?.selectedOptions?.[0]?.dataset.columns ?? "[]");
}
