// Building a page, and bringing it up to date in place. Users' names reach it as text nodes only.

const STEADY_MS = 5000; // after the pointer last moved, for which the rows under it keep their order
const HANDLERS = ["onclick", "onsubmit"];
let pointed = 0;
for (const kind of ["pointermove", "pointerdown"]) addEventListener(kind, () => (pointed = Date.now()));

// Two properties are ours. `key` tells a node from its siblings, and the inside of a `fixed` one is never updated.
export function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), typeof properties === "string" ? { className: properties } : properties);
  node.append(...children.filter(Boolean));
  return node;
}

// Gives a box these children. Nodes that it has already are kept, and with them focus, clicks, scroll and what is unfolded.
export function update(box, ...children) {
  const identity = (node) => `${node.nodeName} ${node.key ?? ""}`, present = [...box.childNodes], spare = new Map();
  for (const node of [...present].reverse()) (spare.get(identity(node)) ?? spare.set(identity(node), []).get(identity(node))).push(node);
  const nodes = children.filter(Boolean).map((child) => {
    const wanted = typeof child === "string" ? new Text(child) : child, kept = spare.get(identity(wanted))?.pop();
    return kept ? copy(wanted, kept) : wanted;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  if (box.nodeName === "TBODY" && isPointedAt(box)) return box.append(...nodes.filter((node) => node.parentNode !== box));
  arrange(box, nodes);
}

export const isPointedAt = (box) => Date.now() - pointed < STEADY_MS && box.matches(":hover");

// A node that is moved loses the focus, so the others are moved round it.
function arrange(box, nodes) {
  let next = box.firstChild;
  for (const node of nodes) {
    if (node === next || (node.parentNode === box && node.contains(document.activeElement))) next = node.nextSibling;
    else box.insertBefore(node, next);
  }
}

function copy(wanted, kept) {
  if (kept instanceof Text) {
    if (kept.data !== wanted.data) kept.data = wanted.data;
  } else if (!kept.fixed) {
    for (const name of kept.getAttributeNames()) if (!wanted.hasAttribute(name) && !["open", "style"].includes(name)) kept.removeAttribute(name);
    for (const { name, value } of wanted.attributes) if (name !== "style" && kept.getAttribute(name) !== value) kept.setAttribute(name, value);
    if (kept.style.cssText !== wanted.style.cssText) kept.style.cssText = wanted.style.cssText; // the page's policy forbids the attribute
    for (const name of HANDLERS) kept[name] = wanted[name];
    update(kept, ...wanted.childNodes);
  }
  return kept;
}

// `keys` name the rows, so that each stays the row of the same thing.
export function table(headings, rows, keys = []) {
  const isValue = (content) => typeof content === "string" && /^[-+—\d]/.test(content) && content.length < 14;
  const cell = (content, at) => make("td", at && isValue(content) ? { className: "value", abbr: headings[at] } : {}, content);
  const head = make("thead", {}, make("tr", {}, ...headings.map((text) => make("th", {}, text))));
  return make("div", "scroll", make("table", {}, head, make("tbody", {}, ...rows.map((row, at) => make("tr", { key: keys[at] }, ...row.map(cell))))));
}
