// Everything on the page is made by these functions. A string among the children
// becomes a text node, so a URL or a name can never become markup.

export const byId = (id) => document.getElementById(id);

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat());
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// fill replaces an element's content, unless it is the same: a refresh must not
// drop a selection or have a screen reader repeat itself.
export function fill(id, ...children) {
  const parent = byId(id);
  const next = build(parent.cloneNode(), {}, children);
  if (!parent.isEqualNode(next)) parent.replaceChildren(...next.childNodes);
}

// facts turns [name, value] pairs into the content of a <dl>, without the empty ones.
export const facts = (pairs) =>
  pairs.filter(([, value]) => value).flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]);
