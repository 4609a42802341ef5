// The ward's alarms, most urgent first.
import { $, element, post, setData, setText } from "./dom.js";
import { RANKS, bedName } from "./wording.js";

const rows = new Map();

// Returns the highest priority that nobody has acknowledged.
export function showBanner(views, withWard) {
  const all = views.flatMap(([bed, { alarms }]) => alarms.map((alarm) => ({ ...alarm, beds: [bed] })));
  const entries = [...all.filter((each) => each.priority !== "low"), ...together(all)];
  entries.sort((a, b) => a.acknowledged - b.acknowledged || RANKS[b.priority] - RANKS[a.priority]);
  const nodes = entries.map((entry) => row(entry, withWard));
  for (const [key, node] of rows) if (!nodes.includes(node)) rows.delete(key);
  // Rows stay where they are unless the order changes, so that a button never slips from under a finger.
  const banner = $("#banner");
  if (nodes.length !== banner.children.length || nodes.some((node, at) => node !== banner.children[at])) {
    banner.replaceChildren(...nodes);
  }
  return entries.find((entry) => !entry.acknowledged)?.priority;
}

// Low-priority alarms of one kind share a row, so that they cannot crowd out an infant's.
function together(all) {
  const kinds = new Map();
  for (const alarm of all.filter((each) => each.priority === "low" && !each.acknowledged)) {
    if (kinds.has(alarm.words)) kinds.get(alarm.words).beds.push(...alarm.beds);
    else kinds.set(alarm.words, { ...alarm, shared: true });
  }
  return kinds.values();
}

function row(entry, withWard) {
  const key = `${entry.shared ? "" : entry.beds[0].key}/${entry.words}`;
  if (!rows.has(key)) rows.set(key, element("li", element("span"), element("button", "Acknowledge")));
  const node = rows.get(key), [words, button] = node.children;
  const names = entry.beds.length > 3 ? `${entry.beds.length} beds` : entry.beds.map((bed) => bedName(bed, withWard)).join(", ");
  setText(words, `${entry.mark} ${names}: ${entry.words}${entry.acknowledged ? " ✓ acknowledged" : ""}`);
  setData(node, "priority", entry.priority);
  node.classList.toggle("acknowledged", entry.acknowledged);
  button.hidden = entry.acknowledged;
  button.onclick = () => entry.beds.forEach((bed) => post("acknowledge", bed, { name: entry.name }));
  return node;
}
