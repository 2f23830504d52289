// Builds and updates elements. Strings only ever become text nodes and attribute values.

const HANDLERS = ["onclick", "onchange", "oninput"];

export const byId = (id) => document.getElementById(id);

/** An element. Attributes and children that are null, undefined or false are left out. */
export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (!present(value)) continue;
    if (HANDLERS.includes(name)) element[name] = value;
    else setAttribute(element, name, value);
  }
  element.append(...children.flat(Infinity).filter(present));
  return element;
}

/** Makes `parent` hold `children`. Elements that stay are kept, so a live update takes no focus and loses no click. */
export function render(parent, ...children) {
  patchChildren(parent, [...h("div", {}, children).childNodes]);
}

export const emptyState = (title, ...text) => h("div", { class: "empty" }, h("strong", {}, title), h("p", {}, text));

const present = (value) => value !== null && value !== undefined && value !== false;
const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

function setAttribute(element, name, value) {
  // The content security policy allows styles through the object model only.
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

function patchChildren(parent, wanted) {
  const spare = Map.groupBy(parent.childNodes, identity);
  const nodes = wanted.map((node) => {
    const old = spare.get(identity(node))?.shift();
    return old ? patch(old, node) : node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  nodes.forEach((node, place) => {
    if (parent.childNodes[place] !== node) parent.insertBefore(node, parent.childNodes[place] ?? null);
  });
}

function patch(old, node) {
  if (node.nodeType === Node.TEXT_NODE) {
    if (old.data !== node.data) old.data = node.data;
    return old;
  }
  if ("spec" in node) return Object.assign(old, { spec: node.spec }); // A chart or a paged table draws itself.
  // Once typed in, an input no longer follows its attribute.
  const value = node.getAttribute("value");
  if (old.nodeName === "INPUT" && old.getAttribute("value") !== value && old.value !== value) old.value = value;
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) setAttribute(old, name, value);
  for (const name of HANDLERS) old[name] = node[name];
  patchChildren(old, [...node.childNodes]);
  return old;
}
