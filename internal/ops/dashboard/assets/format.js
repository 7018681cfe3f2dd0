export const count = (n) => Math.round(n).toLocaleString("en");

export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

export const decimal = (n) => (n >= 100 ? count(n) : String(Number(n.toPrecision(n >= 10 ? 3 : 2))));

export const percent = (part, whole) => (whole > 0 ? `${decimal((100 * part) / whole)}%` : "–");

export function bytes(n) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(n, 1)) / 10), units.length - 1);
  return `${decimal(n / 1024 ** power)} ${units[power]}`;
}

export function duration(seconds) {
  const units = [[86400, "days"], [3600, "h"], [60, "min"]];
  const [length, unit] = units.find(([length]) => seconds >= 1.5 * length) ?? [1, "s"];
  return `${decimal(Math.round((10 * seconds) / length) / 10)} ${unit}`;
}

export const sources = ["local", "cluster", "origin"];

export const total = (traffic, measure) => sources.reduce((sum, source) => sum + traffic[source][measure], 0);
