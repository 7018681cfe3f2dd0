// call asks the node's API. A body makes it a change, which needs the token.
export async function call(route, body, token) {
  const options = { signal: AbortSignal.timeout(30000), headers: token ? { Authorization: `Bearer ${token}` } : {} };
  if (body) {
    options.method = "POST";
    options.body = JSON.stringify(body);
    options.headers["Content-Type"] = "application/json";
  }
  const response = await fetch(`api/v1/${route}`, options);
  const reply = await response.json().catch(() => ({}));
  if (!response.ok) {
    throw Object.assign(new Error(reply.error ?? `the node answered ${response.status}`), { status: response.status });
  }
  return reply;
}
