// The ward's alarms. Each keeps its place for as long as a hand may be on its way to it.
import { post } from "./api.js";
import { $, element, made, setData, setText } from "./dom.js";
import { beds, complain, link } from "./state.js";
import { RANKS, bedName, details, redWords, silentBeds, trouble, urgency } from "./wording.js";

const VACANT_MS = 2000;  // A place that has just been left is not given to another alarm.
const GUARD_MS = 700;  // Nor does a button that has just come, or moved, take a press.
const IDLE_MS = 3000;
const ROWS = 2, LEAST_WIDTH_REM = 23;

const banner = $("#banner"), rows = new Map(), vacated = new Map();
let touchedAt = -Infinity;
for (const event of ["pointermove", "pointerdown", "keydown", "wheel"]) addEventListener(event, () => (touchedAt = performance.now()));

export function showBanner(views, withWard) {
  const all = views.flatMap(([bed, { alarms }]) => alarms.map((alarm) => ({ ...alarm, bed })));
  const own = all.filter((each) => !each.technical).map((each) => ({ ...each, key: `${each.bed.key}/${each.id}`, parts: [each] }));
  const entries = [...own, ...together(all)].sort((a, b) => urgency(b) - urgency(a)), now = performance.now();
  for (const [key, row] of rows) {
    if (entries.some((each) => each.key === key)) continue;
    vacated.set(row.place, now);
    // Not to the next row's button, where a second Enter would acknowledge an alarm that nobody has read.
    if (row.node.contains(document.activeElement)) banner.focus({ preventScroll: true });
    row.node.remove();
    rows.delete(key);
  }
  const columns = Math.max(1, Math.floor(banner.clientWidth / LEAST_WIDTH_REM / parseFloat(getComputedStyle(banner).fontSize)));
  for (const entry of entries) draw(rows.get(entry.key) ?? add(entry.key, now), entry, withWard, now);
  const hidden = tidy(entries, ROWS * columns, now);
  banner.style.setProperty("--columns", columns);
  for (const { node, place } of rows.values()) node.style.gridArea = `${1 + Math.floor(place / columns)} / ${1 + (place % columns)}`;
  putInOrder();
  setData(banner, "empty", trouble() || silentBeds(views).length ? "" : "No alarms");
  setText($("#more"), hidden.length ? `${hidden[0].mark} ${hidden.length} more below${redWords(hidden)}` : "");
  setData($("#more"), "priority", hidden[0]?.priority);
}

// Scrolls to an alarm's row, and gives it the focus.
export function reveal({ bed, id }) {
  const row = [...rows.values()].find((each) => each.ids.includes(`${bed.key}/${id}`));
  row?.node.scrollIntoView({ block: "nearest" });
  row?.node.focus({ preventScroll: true });
}

// Tab and a screen reader follow the document, so its order must be the screen's. The focused row is never moved.
function putInOrder() {
  const wanted = [...rows.values()].sort((a, b) => a.place - b.place).map((row) => row.node);
  if (wanted.every((node, at) => banner.children[at] === node)) return;
  const at = Math.max(0, wanted.findIndex((node) => node.contains(document.activeElement)));
  wanted[at].before(...wanted.slice(0, at));
  wanted[at].after(...wanted.slice(at + 1));
}

// The equipment's alarms of one kind share a row, so that they cannot crowd out an infant's.
function together(all) {
  const kinds = new Map();
  for (const alarm of all.filter((each) => each.technical)) {
    const key = `${alarm.acknowledged} ${alarm.words}`;
    const kind = kinds.get(key) ?? kinds.set(key, { ...alarm, key, parts: [] }).get(key);
    kind.parts.push(alarm);
    if (RANKS[alarm.priority] > RANKS[kind.priority]) kind.priority = alarm.priority;
  }
  return kinds.values();
}

function add(key, now) {
  const taken = new Set([...rows.values()].map((row) => row.place));
  let place = 0;
  while (taken.has(place) || now - (vacated.get(place) ?? -Infinity) < VACANT_MS) place++;
  const node = element("li", element("span", element("b"), " ", element("small")), made("button", { type: "button" }, "Acknowledge"));
  node.tabIndex = -1;
  banner.append(node);
  return rows.set(key, { node, place, placedAt: now }).get(key);
}

// Rows in sight change places only to bring an alarm into sight, and no row does when a hand is near. Returns those out of sight.
function tidy(entries, inSight, now) {
  const beyond = (entry) => rows.get(entry.key).place >= inSight;
  const isIdle = now - touchedAt > IDLE_MS && !banner.matches(":hover") && !banner.querySelector(":focus-visible");
  const edge = entries[inSight - 1], outranks = (entry) => !entries[inSight] || urgency(entry) > urgency(edge) || urgency(edge) > urgency(entries[inSight]);
  if (isIdle && entries.slice(0, inSight).some((entry) => beyond(entry) && outranks(entry))) {
    entries.forEach((entry, place) => Object.assign(rows.get(entry.key), { place, placedAt: now }));
    banner.scrollTop = 0;
  }
  const hidden = entries.filter(beyond);
  if (isIdle && banner.scrollTop === 0) sortRows(hidden.map((entry) => rows.get(entry.key)), now);
  return hidden;
}

// Deals the rows' own places out again, in the order given.
function sortRows(ordered, now) {
  const places = ordered.map((row) => row.place).sort((a, b) => a - b);
  ordered.forEach((row, at) => row.place !== places[at] && Object.assign(row, { place: places[at], placedAt: now }));
}

function draw(row, entry, withWard, now) {
  const { node } = row, button = $("button", node), { parts } = entry;
  const names = parts.length > 3 ? `${parts.length} beds` : parts.map((each) => bedName(each.bed, withWard)).join(", ");
  setText($("b", node), `${entry.mark} ${names}: ${entry.words}`);
  setText($("small", node), parts.length === 1 ? details(entry) : entry.acknowledged ? "✓ acknowledged" : "");
  setData(node, "priority", entry.priority);
  setData(node, "state", entry.acknowledged ? "acknowledged" : entry.active ? "sounding" : "latched");
  node.style.setProperty("--letters", $("b", node).textContent.length);
  // A shared row that has just gained a bed is as new as a new one.
  const ids = parts.map((each) => `${each.bed.key}/${each.id}`);
  if (row.ids && ids.some((each) => !row.ids.includes(each))) row.placedAt = now;
  row.ids = ids;
  if (entry.acknowledged && document.activeElement === button) node.focus({ preventScroll: true });
  button.hidden = entry.acknowledged || !link.person.may_act;
  button.setAttribute("aria-disabled", now - row.placedAt < GUARD_MS);
  button.setAttribute("aria-description", $("b", node).textContent);
  button.onclick = () => performance.now() - row.placedAt >= GUARD_MS && acknowledge(parts);
}

export async function acknowledge(alarms) {
  for (const { bed, id, turn } of alarms) {
    const why = await post("acknowledge", bed, { id, turn });
    const isSettled = () => !beds.get(bed.key)?.alarms.some((each) => each.id === id && !each.acknowledged);
    if (why) return complain(`Not acknowledged. ${why}`, isSettled);
  }
}
