import { byId, fill, html } from "./dom.js";
import { bytes } from "./format.js";

// listZoneLinks shows its panel only in a cluster that has zones.
export function listZoneLinks(links = []) {
  byId("zones").hidden = links.length === 0;
  fill("zone-links", links.map((link) => html("tr", {},
    html("td", {}, link.from || "(none)"),
    html("td", {}, link.to || "(none)"),
    html("td", { class: "n" }, bytes(link.bytes)))));
}
