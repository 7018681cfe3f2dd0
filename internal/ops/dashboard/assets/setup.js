import { call } from "./api.js";
import { byId, fill, html } from "./dom.js";

let loadedFor;

function draw({ text, files, note, missing }) {
  if (missing) return fill("setup-recipe", html("p", {}, `First ${missing}.`));
  const where = files?.join(" and ") ?? "your shell's profile";
  fill("setup-recipe", html("p", {}, `Add this to ${where}:`), html("pre", {}, text), note ? html("p", {}, note) : []);
}

// showRecipes offers what `cobweb setup` prints for the node at a URL.
export async function showRecipes(url) {
  if (loadedFor === url) return;
  loadedFor = url;
  const reply = await call(`setup?url=${encodeURIComponent(url)}`).catch(() => null);
  if (!reply) return void (loadedFor = undefined);
  const { recipes } = reply;
  const choice = byId("setup-client");
  fill("setup-client", recipes.map(({ client }) => html("option", {}, client)));
  choice.selectedIndex = recipes.findIndex(({ missing }) => !missing);
  choice.onchange = () => draw(recipes[choice.selectedIndex]);
  choice.onchange();
}
