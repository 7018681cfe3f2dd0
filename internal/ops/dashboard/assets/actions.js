// Each action returns a sentence about its outcome, or throws.
import { callWithToken } from "./api.js";
import { bytes, plural } from "./format.js";

export async function purge(request) {
  const report = await callWithToken("purge", request);
  const named = (text, nodes) => (nodes?.length ? `${text}: ${nodes.join(", ")}.` : "");
  return [
    request.soft ? `Copies marked stale: ${report.stale}.` : `Purged. Copies removed: ${report.removed}.`,
    named("Not reached, and purged on their return", report.unreached),
    named("Too old for this, and may serve their copies", report.outdated),
    report.hint,
  ].filter(Boolean).join(" ");
}

async function change(route, url) {
  const result = await callWithToken(route, { url });
  if (result.error) throw new Error(`Not ${route}ned: ${result.error}`);
  return result;
}

export async function pin(url) {
  const result = await change("pin", url);
  return `Pinned: ${bytes(result.bytes)}, on ${plural(result.copies, "node")}.`;
}

export async function unpin(url) {
  await change("unpin", url);
  return "Unpinned. It stays until it is evicted.";
}
