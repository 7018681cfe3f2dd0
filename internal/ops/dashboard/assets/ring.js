import { fill, html, svg } from "./dom.js";
import { bytes, count, duration, percent, total } from "./format.js";

const colours = { up: "good", stopping: "unsure", silent: "unsure", down: "down" };
const radius = 84;

function at(turn, r) {
  const angle = 2 * Math.PI * turn;
  return [r * Math.sin(angle), -r * Math.cos(angle)];
}

const shorten = (name) => (name.length > 12 ? `${name.slice(0, 6)}…${name.slice(-5)}` : name);

// drawRing gives each node an arc as long as its share of the keys, in the order
// of their positions. A node that is down has no share, and keeps a short arc.
export function drawRing(nodes, self) {
  const weight = (node) => node.share || 0.25 / nodes.length;
  const whole = nodes.reduce((sum, node) => sum + weight(node), 0);
  let from = 0;
  const arcs = nodes.toSorted((a, b) => a.position.localeCompare(b.position)).flatMap((node) => {
    const length = weight(node) / whole;
    const gap = Math.min(0.006, length / 5);
    const d = `M${at(from + gap, radius)}A${radius} ${radius} 0 ${length - 2 * gap > 0.5 ? 1 : 0} 1 ${at(from + length - gap, radius)}`;
    const [x, y] = at(from + length / 2, radius + 22);
    from += length;
    const arc = svg("path", { d, class: `${colours[node.health]} ${node.id === self ? "self" : ""}` },
      svg("title", {}, `${node.name}: ${node.health}, ${percent(node.share, 1)} of the keys`));
    const side = x > 25 ? "start" : x < -25 ? "end" : "";
    return nodes.length > 16 ? [arc] : [arc, svg("text", { x, y: y + 4, class: side }, shorten(node.name))];
  });
  const up = nodes.filter((node) => node.health === "up").length;
  fill("ring", svg("svg", { viewBox: "-190 -122 380 244", role: "img", "aria-label": "The nodes' shares of the ring, as in the table" },
    arcs,
    svg("text", { class: "count", y: 4 }, up === nodes.length ? String(up) : `${up} of ${nodes.length}`),
    svg("text", { y: 24 }, nodes.length === 1 ? "node up" : "nodes up")));
}

function gauge(part, whole) {
  const bar = html("span");
  bar.style.width = `${whole > 0 ? Math.min(100, (100 * part) / whole) : 0}%`;
  return html("span", { class: "gauge" }, bar);
}

export function listNodes(nodes, self) {
  fill("nodes", nodes.map((node) => {
    const answered = node.health === "up" || node.health === "stopping";
    const cell = (kind, ...content) => html("td", { class: kind }, answered ? content : "–");
    const requests = total(node.traffic, "requests");
    return html("tr", {},
      html("td", {}, node.name, node.zone ? html("span", { class: "muted" }, ` in ${node.zone}`) : "", node.id === self ? html("span", { class: "muted extra" }, " (this node)") : ""),
      html("td", { class: `dot ${colours[node.health]}` }, node.health),
      cell("n", percent(node.share, 1)),
      cell("n", count(requests)),
      cell("n extra", percent(node.traffic.local.requests, requests)),
      cell("n extra", count(node.store.objects)),
      cell("extra", gauge(node.store.disk_bytes, node.store.disk_limit), `${bytes(node.store.disk_bytes)} of ${bytes(node.store.disk_limit)}`),
      cell("n extra", duration(node.uptime_seconds)));
  }));
}
