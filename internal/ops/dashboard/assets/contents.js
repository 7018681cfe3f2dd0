import { pin, purge, unpin } from "./actions.js";
import { call, callWithToken } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { bytes, count, duration, percent, plural } from "./format.js";

const pageRows = 20;
const maxRows = 1000;
let query = { prefix: "", pinned: false };
let rows = [];
let next = "";
let latest = 0;

const notes = (row) => [
  row.pinned && "pinned",
  row.stale && "stale",
  row.stored_bytes < row.size && `${percent(row.stored_bytes, row.size)} stored`,
  row.status && row.status !== 200 && `status ${row.status}`,
  row.variants > 1 && plural(row.variants, "variant"),
].filter(Boolean).join(", ");

function button(label, action, row) {
  const node = html("button", { type: "button", "aria-label": `${label} ${row.url}` }, label);
  node.addEventListener("click", async () => {
    node.disabled = true;
    const outcome = await action(row.url).catch((error) => html("span", { class: "bad" }, error.message));
    await refreshContents(outcome);
    node.disabled = false;
  });
  return node;
}

// What a repository keeps is pinned under the name of its image or model, and not by URL.
function actions(row) {
  if (query.pinned) return [button("Unpin", unpin, row)];
  const pinning = row.repository ? [] : [row.pinned ? button("Unpin", unpin, row) : button("Pin", pin, row)];
  return [...pinning, button("Purge", (url) => purge({ url }), row)];
}

function draw(unreached, outcome) {
  byId("contents-table").hidden = rows.length === 0;
  byId("more").hidden = !next;
  // Not fill, which would keep the buttons of rows that only look the same.
  byId("contents").replaceChildren(...rows.map((row) => html("tr", {},
    html("td", { title: row.url }, row.url),
    html("td", { class: "extra muted" }, notes(row)),
    html("td", { class: "n" }, bytes(row.size)),
    html("td", { class: "n extra" }, count(row.copies)),
    html("td", { class: "n extra" }, duration(row.age_seconds)),
    html("td", { class: "n actions" }, actions(row)))));
  const listed = rows.length || next ? `${count(rows.length)} listed${next ? " so far" : ""}.` : "Nothing is listed.";
  fill("contents-note", outcome || listed, unreached.length ? ` Left out: ${unreached.join(", ")}.` : "");
}

async function load(ask, from, limit, outcome) {
  const turn = ++latest;
  try {
    const page = await ask(`ls?${new URLSearchParams({ ...query, from, limit })}`);
    if (turn !== latest) return;
    rows = [...(from ? rows : []), ...page.objects];
    next = page.next ?? "";
    draw(page.unreached, outcome);
  } catch (error) {
    if (turn !== latest) return;
    fill("contents-note", error.status === 401
      ? ["The list needs the token: open the link that ", html("code", {}, "cobweb dashboard"), " prints."]
      : html("span", { class: "bad" }, error.message));
  }
}

// refreshContents lists again as many rows as are shown. The list never changes by itself,
// or a button could move under the pointer.
export const refreshContents = (outcome) => load(call, "", Math.min(Math.max(rows.length, pageRows), maxRows), outcome);

export function startContents() {
  byId("browse").addEventListener("submit", (event) => {
    event.preventDefault();
    query = { prefix: byId("prefix").value.trim(), pinned: byId("pins-only").checked };
    [rows, next] = [[], ""];
    draw([], "Listing…");
    load(callWithToken, "", pageRows);
  });
  byId("pins-only").addEventListener("change", () => byId("browse").requestSubmit());
  byId("more").addEventListener("click", () => load(callWithToken, next, pageRows));
  refreshContents();
}
