// Calls the admin API. The token lasts as long as the tab, and is never in a URL or a cookie.

const DEADLINE_MS = 30_000;

export const setToken = (token) => sessionStorage.setItem("token", token);
export const hasToken = () => sessionStorage.getItem("token") !== null;

/** Throws an error with the HTTP `status`, if there was an answer. */
export async function call(path, parameters = {}, method = "GET") {
  const response = await fetch(`api/v1/${path}?${new URLSearchParams(parameters)}`, {
    method,
    headers: hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem("token")}` } : {},
    signal: AbortSignal.timeout(DEADLINE_MS),
  });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), { status: response.status });
  return body;
}
