// What a bed's state is called. The words for flags and alarms come from the server's own tables.
import { beds, link } from "./state.js";

const TROUBLES = {
  starting: ["Connecting", "Wait a moment."],
  asleep: ["This page was asleep", "Fetching fresh readings."],
  server: ["Station not reachable", "Check this screen's network."],
  broker: ["Ward broker not reachable", "Call clinical engineering."],
};
const SILENCES = {
  missing: ["Box missing", "Check that it is plugged in."],
  stopped: ["Box switched off", "Start it to see readings."],
  offline: ["Box offline", "Check its power and network."],
  online: ["No data from this box", "Check its power and network."],
};
export const RANKS = { low: 1, medium: 2, high: 3 };

const own = (table, name) => (Object.hasOwn(table, name) ? table[name] : undefined);
const spelled = (name) => name.replaceAll("_", " ");

export const trouble = () => TROUBLES[link.trouble ?? (link.broker ? null : "broker")];
export const flagWords = (flag) => own(link.words.flags, flag) ?? { words: spelled(flag), action: "" };
export const severalWards = () => new Set([...beds.values()].map((bed) => bed.ward)).size > 1;

export function bedName(bed, withWard) {
  const name = /^\d/.test(bed.bed) ? `Bed ${bed.bed}` : bed.bed;
  return withWard ? `${bed.ward} · ${name}` : name;
}

// Marks say the priority without colour, and a cog tells the equipment from the infant.
export function described(alarm) {
  const known = own(link.words.alarms, alarm.name);
  const priority = own(RANKS, alarm.priority) ? alarm.priority : "medium";
  const mark = known?.technical ? "⚙" : "!".repeat(RANKS[priority]);
  return { ...alarm, priority, mark, words: known?.words ?? spelled(alarm.name) };
}

// The one place that decides whether a bed's numbers may be shown.
export function present(bed) {
  const fresh = bed.state === "online" && performance.now() - bed.arrivedAt < 1000 * link.words.stale_s;
  const vitals = fresh && !trouble() ? bed.vitals : null;
  const alarms = bed.alarms.map(described);
  let why = trouble() ?? SILENCES[bed.state];
  if (vitals) {
    const flag = flagWords(vitals.flags[0] ?? "no_reading");
    why = vitals.heart_rate && !vitals.flags.length ? ["", ""] : [flag.words, flag.action];
  } else {
    for (const alarm of alarms) alarm.words += " (last known)";
    if (!trouble() && bed.state !== "stopped") {
      alarms.push({ name: "", priority: "low", mark: "⚙", words: why[0], acknowledged: bed.silence_acknowledged });
    }
  }
  return { vitals, why, alarms: alarms.sort((a, b) => RANKS[b.priority] - RANKS[a.priority]) };
}
