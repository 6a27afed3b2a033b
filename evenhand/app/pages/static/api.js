// Calls to the public API.

export class Problem extends Error {
  constructor(message, errors = []) {
    super(message);
    this.errors = errors;
  }
}

export async function call(method, path, { body, headers } = {}) {
  let response;
  try {
    response = await fetch(path, { method, body, headers });
  } catch {
    throw new Problem("The server cannot be reached, or it cut off a file past its size limit.");
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: `The server answered ${response.status}.` }));
  throw new Problem(problem.detail, problem.errors);
}

export async function post(path, body) {
  const response = await call("POST", path, { body: body instanceof Blob ? body : JSON.stringify(body) });
  return response.json();
}
