import { call } from "./api.js";
import { fill, html } from "./dom.js";
import { bytes, percent } from "./format.js";

const listed = 8;

const costs = (host) =>
  Object.entries(host.not_cached ?? {})
    .filter(([, cost]) => cost.bytes > 0)
    .sort(([, a], [, b]) => b.bytes - a.bytes)
    .slice(0, 3)
    .map(([reason, cost]) => `${bytes(cost.bytes)} ${reason}`)
    .join(", ");

// withCode sets what stands between backticks as code.
const withCode = (text) => text.split("`").map((part, i) => (i % 2 ? html("code", {}, part) : part));

const advice = ({ host, advice }) =>
  html("div", {},
    html("p", {}, html("strong", {}, host), ": ", withCode(advice.cause),
      advice.saves_bytes ? ` Caching it would have saved at least ${bytes(advice.saves_bytes)}.` : ""),
    advice.config ? [html("pre", {}, advice.config), html("p", { class: "muted" }, withCode(advice.exposes))] : []);

export async function refreshHosts() {
  let figures;
  try {
    figures = await call(`hosts?top=${listed}`);
  } catch (error) {
    if (error.status === 401) fill("hosts-note", "Host names need the token: open the link that ", html("code", {}, "cobweb dashboard"), " prints.");
    return;
  }
  const hosts = figures.hosts.slice(0, listed + 1);
  fill("hosts-note", `since ${new Date(figures.since).toLocaleDateString()}`);
  fill("hosts", hosts.map((host) => html("tr", {},
    html("td", { title: host.host }, host.host),
    html("td", { class: "n" }, bytes(host.uplink_bytes)),
    html("td", { class: "n extra" }, percent(host.uplink_bytes, figures.uplink_bytes)),
    html("td", { class: "n" }, bytes(host.saved_bytes)),
    html("td", { class: "extra" }, costs(host)))));
  fill("advice", hosts.filter((host) => host.advice).slice(0, 3).map(advice));
}
