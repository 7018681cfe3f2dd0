import { call } from "./api.js";
import { drawChart } from "./chart.js";
import { startContents } from "./contents.js";
import { byId, facts, fill, html } from "./dom.js";
import { bytes, count, decimal, duration, percent, plural, total } from "./format.js";
import { refreshHosts } from "./hosts.js";
import { explainURL, startLookup } from "./lookup.js";
import { drawRing, listNodes } from "./ring.js";
import { showRecipes } from "./setup.js";
import { listZoneLinks } from "./zones.js";

const refreshEvery = 2000;
let shown; // The cluster as last drawn.

function showHealth(kind, text) {
  byId("health").className = `pill ${kind}`;
  fill("health", text);
}

function showSetup(open) {
  byId("setup").hidden = !open;
  byId("setup-toggle").setAttribute("aria-expanded", open);
}

function drawHeader(cluster, self) {
  const ailing = cluster.nodes.filter((node) => node.health !== "up").length;
  if (ailing) showHealth("down", `${ailing} of ${plural(cluster.nodes.length, "node")} not serving`);
  else showHealth("good", `${plural(cluster.nodes.length, "node")} up`);
  fill("viewer", `Seen from ${self.name} · version ${self.version}`);
  byId("warnings").hidden = cluster.warnings.length === 0;
  fill("warnings", cluster.warnings.map((warning) => html("li", {}, warning)));

  const proxy = self.addresses.proxy.replace(/^(\[::\]|0\.0\.0\.0)/, location.hostname);
  fill("setup-pac", `http://${proxy}/proxy.pac`);
  fill("setup-curl", `curl -s -D - -o ${navigator.userAgent.includes("Windows") ? "NUL" : "/dev/null"} -x ${proxy} http://example.org/`);
  showRecipes(`http://${proxy}`);
}

function drawTiles({ traffic, store, ...cluster }) {
  fill("bytes-saved", bytes(cluster.bytes_saved));
  fill("bytes-note", `${percent(cluster.bytes_saved, cluster.bytes_saved + traffic.uplink_bytes)} of all bytes`);
  fill("uplink", bytes(traffic.uplink_bytes));
  fill("uplink-note", `${percent(traffic.tunnel_bytes, traffic.uplink_bytes)} in tunnels`);
  fill("time-saved", duration(cluster.seconds_saved));
  fill("stored", bytes(store.disk_bytes));
  fill("stored-note", `${plural(store.objects, "object")}, room for ${bytes(store.disk_limit)}`);
}

function drawHottest(hottest) {
  byId("hottest-empty").hidden = hottest.length > 0;
  // The list holds still while the keyboard is in it.
  if (byId("hottest").contains(document.activeElement)) return;
  fill("hottest", hottest.map((object) => html("tr", {},
    html("td", {}, html("button", { class: "link", type: "button", title: object.url }, object.url)),
    html("td", { class: "n" }, decimal(object.rate)),
    html("td", { class: "n" }, String(object.level ?? "–")),
    html("td", { class: "n extra" }, count(object.copies)),
    html("td", { class: "n extra" }, bytes(object.size)))));
}

function drawPolicies(cluster, self) {
  fill("goal", facts([["Policy", self.policy], ["Goal", cluster.goal], ["Achieved", cluster.achieved]]));
  fill("sites", facts(cluster.sites.map((site) => [site.url, site.summary])));
  byId("sites-empty").hidden = cluster.sites.length > 0;
}

function draw(cluster) {
  const self = cluster.nodes.find((node) => node.id === cluster.self);
  if (!shown && total(cluster.traffic, "requests") === 0) showSetup(true);
  shown = cluster;
  drawHeader(cluster, self);
  drawTiles(cluster);
  drawChart(cluster);
  drawRing(cluster.nodes, cluster.self);
  listNodes(cluster.nodes, cluster.self);
  listZoneLinks(cluster.zone_links);
  drawHottest(cluster.hottest);
  drawPolicies(cluster, self);
}

async function refresh() {
  const cluster = await call(`cluster?span=${byId("span").value}`).catch(() => null);
  document.body.classList.toggle("stale", !cluster);
  if (!cluster) return showHealth("down", "This node doesn't answer; trying again");
  draw(cluster);
  await refreshHosts();
}

// Each refresh asks every node, so a tab that nobody sees asks nothing.
async function keepRefreshing() {
  try {
    if (!document.hidden || !shown) await refresh();
  } finally {
    setTimeout(keepRefreshing, refreshEvery);
  }
}

byId("span").addEventListener("change", refresh);
byId("setup-toggle").addEventListener("click", () => showSetup(byId("setup").hidden));
byId("hottest").addEventListener("click", ({ target }) => target.matches("button") && explainURL(target.title));
addEventListener("resize", () => shown && drawChart(shown));
startLookup();
startContents();
keepRefreshing();
