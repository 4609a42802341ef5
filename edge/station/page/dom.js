// Everything from a message reaches the page through these, as text and never as markup.

export const $ = (selector, within = document) => within.querySelector(selector);

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setData(node, name, value) {
  if (!value) delete node.dataset[name];
  else if (node.dataset[name] !== value) node.dataset[name] = value;
}

export function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

export const made = (tag, properties, ...children) => Object.assign(element(tag, ...children), properties);
export const tableRow = (cells, tag = "td") => element("tr", ...cells.map((cell) => element(tag, cell)));

// On a phone such a row is a card, and each of its cells has its heading beside it.
export function cardRow(headings, cells) {
  const row = tableRow(cells);
  headings.forEach((words, at) => setData(row.children[at], "heading", words));
  return row;
}

export const svg = (attributes) => drawn(new DocumentFragment(), "svg", attributes);

export function drawn(parent, tag, attributes, text) {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return node;
}

// Rebuilding what has not changed would take the keyboard's focus away.
export function fill(node, data, build) {
  const key = JSON.stringify(data);
  if (node.filledWith !== key) node.replaceChildren(...build());
  node.filledWith = key;
}
