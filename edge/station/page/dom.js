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

export const query = (bed, more = {}) => new URLSearchParams({ ward: bed.ward, bed: bed.bed, ...more });

// A login in the page's own address would otherwise make every request an error.
export const address = (path) => new URL(path, location.origin + location.pathname);

export const post = (action, bed, more) => fetch(address(`api/${action}?${query(bed, more)}`), { method: "POST" });

export const clockTime = (date, more = {}) =>
  date.toLocaleString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23", ...more });
