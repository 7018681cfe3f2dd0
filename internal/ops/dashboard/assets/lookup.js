import { pin, purge } from "./actions.js";
import { call } from "./api.js";
import { refreshContents } from "./contents.js";
import { byId, facts, fill, html } from "./dom.js";

// The token arrives in the fragment, which a browser never sends anywhere. It
// is taken out of the address bar, and kept only in this page's form.
function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    byId("token").value = token;
    history.replaceState(null, "", location.pathname);
  }
}

function drawRoute({ route, home, from_origin: fromOrigin }) {
  const stop = (kind, name, note) => html("li", {}, html("div", { class: kind }, name, html("small", {}, note)));
  const stops = route.map((hop, i) => {
    const answers = i === route.length - 1 && !fromOrigin;
    const role = answers ? "answers" : i === route.length - 1 ? "fetches" : "passes it on";
    return stop(answers ? (i === 0 ? "local" : "cluster") : "", hop.name, hop.id === home.id ? `home, ${role}` : role);
  });
  return html("ol", { class: "route", "aria-label": "Route" },
    stop("", "Client", "asks"), stops, fromOrigin ? stop("origin", "Origin", "answers") : "");
}

async function explain(url) {
  const reply = await call(`explain?url=${encodeURIComponent(url)}`);
  const notes = Object.entries(reply).map(([name, section]) => [name[0].toUpperCase() + name.slice(1), section?.summary]);
  return [
    html("p", {}, reply.reason),
    drawRoute(reply),
    html("dl", { class: "facts" }, facts([
      ["Key", reply.key],
      ["ID", reply.id],
      ["Home", reply.home.name],
      ["Holders", reply.holders.map((holder) => holder.name).join(", ") || "none"],
      ...notes,
    ])),
  ];
}

async function purgeAndExplain(text) {
  const scope = byId("scope").value;
  const what = scope === "tags" ? { tags: [text] } : { url: text, prefix: scope === "prefix" };
  const outcome = await purge({ ...what, soft: byId("soft").checked });
  refreshContents();
  return [html("p", {}, outcome), scope === "url" ? await explain(text) : []].flat();
}

async function pinAndList(name) {
  fill("answer", html("p", { class: "muted" }, "Fetching. Keep this page open until it is pinned."));
  const outcome = await pin(name);
  refreshContents();
  return html("p", {}, outcome);
}

let latest = 0;
let lastAction = explain;

async function answer(action) {
  const turn = ++latest;
  lastAction = action;
  const content = await action(byId("url").value.trim()).catch((error) => html("p", { class: "bad" }, error.message));
  if (turn === latest) fill("answer", content);
}

export function explainURL(url) {
  byId("url").value = url;
  byId("url").focus();
  answer(explain);
}

export function startLookup() {
  takeToken();
  addEventListener("hashchange", takeToken);
  byId("lookup").addEventListener("submit", (event) => {
    event.preventDefault();
    answer({ explain, pin: pinAndList, purge: purgeAndExplain }[event.submitter.id]);
  });
  byId("token").addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    // What was refused is tried again, but never a purge or a pin that has been made.
    if (byId("answer").querySelector(".bad")) answer(lastAction);
    refreshContents();
  });
  byId("url").addEventListener("input", () => (lastAction = explain));
}
