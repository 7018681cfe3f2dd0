import { byId } from "./dom.js";

// call asks the node's API. A body makes it a change, which needs the token and may take long.
export async function call(route, body) {
  const token = byId("token").value.trim().replace(/[^!-~]/g, "");
  const options = { headers: token ? { Authorization: `Bearer ${token}` } : {} };
  if (!body) {
    options.signal = AbortSignal.timeout(30000);
  } else {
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

// callWithToken is call for something that the user asked for, who may have to give the token.
export async function callWithToken(route, body) {
  const reply = await call(route, body).catch((error) => {
    if (error.status === 401) {
      byId("token-row").hidden = false;
      byId("token").focus();
    }
    throw error;
  });
  if (body) byId("token-row").hidden = true;
  return reply;
}
