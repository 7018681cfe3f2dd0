import { byId, fill, html, svg } from "./dom.js";
import { decimal, duration, percent, sources } from "./format.js";

const labels = { local: "Local", cluster: "Cluster", origin: "Origin" };
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

// roundUp returns a number whose half is round too, for the top of the axis.
function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= n);
}

// drawChart stacks each interval's requests by where they were answered.
// A young cluster is shown from its start, and not as a sliver at the edge.
export function drawChart({ history, nodes }) {
  const step = history.step_seconds;
  const age = Math.max(...nodes.map((node) => node.uptime_seconds));
  const requests = history.requests.slice(-Math.max(12, Math.ceil(age / step)));
  const { clientWidth: width, clientHeight: height } = byId("chart");
  const [left, top, bottom] = [58, 8, height - 22];
  const peak = roundUp(Math.max(...requests.map(sum), 2) / step);
  const y = (rate) => bottom - ((bottom - top) * rate) / peak;
  const slot = (width - left) / requests.length;

  const axis = [0, peak / 2, peak].flatMap((rate) => [
    svg("line", { x1: left, x2: width, y1: y(rate), y2: y(rate) }),
    svg("text", { x: left - 8, y: y(rate) + 4, "text-anchor": "end" }, `${decimal(rate)}/s`),
  ]);
  const bars = requests.map((counts, i) => {
    let below = 0;
    const parts = sources.map((source, s) => {
      const base = y(below);
      below += counts[s] / step;
      return svg("rect", { class: source, x: left + i * slot, width: slot * 0.78, y: y(below), height: base - y(below) });
    });
    return svg("g", {}, svg("title", {}, sources.map((source, s) => `${labels[source]} ${counts[s]}`).join(", ")), parts);
  });
  fill("chart", svg("svg", { width, height, role: "img", "aria-label": "Requests a second over time; the totals follow" },
    axis, bars,
    svg("text", { x: left, y: height - 4 }, `${duration(step * requests.length)} ago`),
    svg("text", { x: width, y: height - 4, "text-anchor": "end" }, "now")));

  const totals = sources.map((_, s) => sum(requests.map((counts) => counts[s])));
  fill("legend", sources.map((source, s) =>
    html("li", { class: `dot ${source}` }, `${labels[source]} `, html("b", {}, percent(totals[s], sum(totals))))));
}
