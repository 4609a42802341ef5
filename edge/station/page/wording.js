// What a bed's state is called. The words for flags and alarms come from the server's own tables.
import { alarmLength, alarmsOffWords, bedName, clockTime, inWords, lengthOf, limitWords, timeOf } from "./format.js";
import { beds, link, stationTime } from "./state.js";

export { bedName };

const TROUBLES = {
  starting: ["Connecting", "Wait a moment."],
  asleep: ["This page was asleep", "Fetching fresh readings."],
  server: ["Station not reachable", "Check this screen's network."],
  broker: ["Ward broker not reachable", "It is down, or refuses this station. Call clinical engineering."],
  removed: ["This login was removed", "Log in again to see the ward."],
  password_changed: ["This login's password was changed", "Log in again to see the ward."],
  role_changed: ["This login's role was changed", "Log in again to see the ward."],
  refused: ["This login is no longer accepted", "Log in again to see the ward."],
};
const SILENCES = {
  missing: ["Box missing", "Check that it is plugged in."],
  stopped: ["Box switched off", "Start it to see readings."],
  offline: ["Box offline", "Check its power and network."],
  online: ["No data from this box", "Check its power and network."],
  duplicate_bed: ["Two boxes use this bed's name", "Call clinical engineering."],
};
const CONTROLS = {
  waiting: "Waiting for the box to confirm a change.",
  unconfirmed: "The box has not confirmed the last change. What is shown is what it last confirmed.",
  refused: "The box refused the last change.",
  not_allowed: "Control is not allowed by the ward's broker, so the last change has not reached the box. Call clinical engineering.",
  conflict: "The last change was not applied: the box's settings had been changed elsewhere. Check them, and set them again.",
  expired: "The last change was not applied: the box could not be reached in time. Check its settings, and set them again.",
  lost: "This box was replaced, or has lost its settings. Check them, and set them again.",
  last_known: "The box has not reported since the station lost its link. What is shown is the last that is known.",
  unsupported: "This box's release takes no control: its limits are those of its own file, and it cannot stand by.",
};
const CONTROL_NOTES = {
  confirmed: "", unsupported: "", last_known: "last known", conflict: "change NOT applied", expired: "change NOT applied", lost: "settings LOST",
};
const IGNORED = {
  alarms_off: "This box's release cannot switch alarms off, so they are all on.",
  no_respiration_s: "This box's release has no alarm for breathing that it cannot read.",
};
export const RANKS = { low: 1, medium: 2, high: 3 };

export const urgency = (alarm) => 10 * (alarm.acknowledged ? 0 : alarm.active ? 2 : 1) + RANKS[alarm.priority];

// For a count of alarms that are out of sight: how many of them are red, and wait for a nurse.
export function redWords(alarms) {
  const count = alarms.filter((each) => each.priority === "high" && each.active && !each.acknowledged).length;
  return count ? `, ${count} red` : "";
}

const own = (table, name) => (Object.hasOwn(table, name) ? table[name] : undefined);
const spelled = (name) => name.replaceAll("_", " ");

export const trouble = () => TROUBLES[link.trouble ?? (link.broker ? null : "broker")];
export const flagWords = (flag) => own(link.words.flags, flag) ?? { words: spelled(flag), action: "" };
export const severalWards = () => new Set([...beds.values()].map((bed) => bed.ward)).size > 1;
// Those that should be monitored and send nothing. Their own alarm comes only after a delay.
export const silentBeds = (views) => views.filter(([bed, { vitals }]) => !vitals && (bed.mode === "monitored" || (bed.unknown_infant && !bed.standby))).map(([bed]) => bed);

// Marks say the priority without colour, and a cog tells the equipment from the infant.
export function described(alarm) {
  const known = own(link.words.alarms, alarm.name);
  const priority = own(RANKS, alarm.priority) ? alarm.priority : "medium";
  const mark = known?.technical ? "⚙" : "!".repeat(RANKS[priority]);
  return { ...alarm, priority, mark, technical: Boolean(known?.technical), words: known?.words ?? spelled(alarm.name) };
}

// The one place that decides whether a bed's numbers may be shown.
export function present(bed) {
  const fresh = bed.state === "online" && performance.now() - bed.arrivedAt < 1000 * link.words.stale_s;
  const vitals = fresh && !trouble() ? bed.vitals : null;
  // An acknowledgement runs out even if the station is not there to say so.
  const hasRunOut = (alarm) => link.trouble && alarm.active && alarm.quiet_until && stationTime() >= alarm.quiet_until;
  const alarms = bed.alarms.map((alarm) => described(hasRunOut(alarm) ? { ...alarm, acknowledged: false } : alarm));
  let why = trouble() ?? SILENCES[bed.state];
  if (vitals) {
    const flag = vitals.flags.length ? flagWords(vitals.flags[0]) : { words: "Cannot read heart rate", action: "" };
    why = vitals.heart_rate && !vitals.flags.length ? ["", ""] : [flag.words, flag.action];
    if (!vitals.heart_rate && alarms.some((alarm) => alarm.active && alarm.name === "pulse_lost")) why[1] = "Look at the infant now.";
  } else {
    for (const alarm of alarms) if (alarm.active && alarm.name !== "not_monitored") alarm.words += " (last known)";
  }
  if (bed.mode === "vacant" && !bed.unknown_infant && !trouble() && !vitals?.heart_rate) why = ["Bed is vacant", link.isSilent ? "" : "An infant who is measured here still alarms."];
  alarms.sort((a, b) => b.active - a.active || RANKS[b.priority] - RANKS[a.priority]);
  return { vitals, why, alarms, respiration: respirationOf(vitals, why) };
}

// Only a box's own word counts as watched. A rate without a status does not.
function respirationOf(vitals, why) {
  if (!vitals) return { state: "silent", words: "Apnoea not watched", why };
  if (vitals.respiration === "breathing") return { state: "breathing", words: "Breathing seen" };
  if (vitals.respiration === "paused") return { state: "paused", words: "Breathing paused" };
  if (vitals.respiration !== "unreadable") {
    return { state: "unknown", words: "Apnoea may not be watched", why: ["This box does not say when it can read breathing", "Ask clinical engineering for an upgrade."] };
  }
  const flag = vitals.respiration_flags[0] ?? "no reason given";
  const { words, action } = own(link.words.respiration_flags ?? {}, flag) ?? flagWords(flag);
  return { state: "unreadable", words: "Apnoea not watched", why: [words, action] };
}

// Only what is in force at the box is called off.
export function switchedWords({ alarms_off: off, wanted_alarms_off: wanted, ignored }) {
  if (off.length) return `✕ ${alarmsOffWords(off)}`;
  if (ignored.includes("alarms_off")) return "This box cannot switch alarms off";
  return wanted.length ? "Alarms off asked for, not confirmed" : "";
}

// The small print of an alarm's row.
export function details(alarm) {
  const { name, active, acknowledged, started, ended, lowest_bpm, highest_bpm, cause, technical, measured_in: origin } = alarm;
  const extreme = name === "tachycardia" ? highest_bpm && `highest ${highest_bpm.toFixed(0)} bpm` : lowest_bpm && `lowest ${lowest_bpm.toFixed(0)} bpm`;
  const whose = alarm.earlier_stay && !active ? "Earlier infant" : origin && `In ${bedName(origin, severalWards())}`, length = lengthOf(alarmLength(alarm));
  const when = active ? `Since ${timeOf(started)}` : whose ? `${clockTime(new Date(1000 * ended))}, ${length}` : `Ended ${timeOf(ended)} after ${length}`;
  const why = cause && (own(SILENCES, cause)?.[0] ?? flagWords(cause).words);
  return [acknowledged && "✓ acknowledged", whose, when, technical ? why : extreme].filter(Boolean).join(" · ");
}

// Nothing, for a bed that is monitored.
export function modeWords({ mode, standby, unknown_infant: unknownInfant, wanted_standby: wanted }) {
  if (!standby && wanted) return "Standby asked for, not confirmed";
  if (!standby) return unknownInfant ? "Infant in a vacant bed: who is it?" : mode === "vacant" ? "Vacant" : "";
  const until = wanted?.until ? ` until ${clockTime(new Date(1000 * wanted.until))}` : "";
  return `Standby${until}${wanted?.reason ? `: ${wanted.reason}` : ""}`;
}

export const controlNote = (bed) => (bed.control ? CONTROL_NOTES[bed.control] ?? "change not confirmed" : "");

export function controlWords(bed) {
  const wanted = bed.control !== "unsupported" && bed.failure?.limits.apnoea_s && limitWords(bed.failure.limits);
  return [
    bed.unknown_infant && `An infant is measured in this vacant bed${link.isSilent ? "" : ", and alarms as any other"}. Say who it is: New infant, or Move from the bed that it came from.`,
    CONTROLS[bed.control],
    bed.recording?.reason && `Video: ${bed.recording.reason}`,
    wanted && bed.limits && wanted !== limitWords(bed.limits) && `The limits wanted were ${wanted}.`,
    bed.control === "refused" && inWords(bed.refused ?? ""),
    ...bed.ignored.map((name) => own(IGNORED, name)),
  ].filter(Boolean).join(" ");
}

export function boxFacts({ status, health, notices, recorder }) {
  const facts = [
    ...notices.map((notice) => ["Problem", notice]),
    ["State", status?.state ?? "not known"],
    ["Software", status && [status.versions.nicu_edge, status.extractor, status.backend].filter(Boolean).join(", ")],
    ["Camera", health && `${health.fps} frames a second, ${health.lost_frames} lost`],
    ["Temperature", health?.temperature_c && `${health.temperature_c.toFixed(0)} °C`],
    ["Memory", health?.memory_mb && `${health.memory_mb.toFixed(0)} MB`],
    ["Video", recorder && `${recorder.state}${recorder.hours_left === null ? "" : `, ${recorder.hours_left} h of disk left`}; stays held: ${recorder.stays.length}`],
    ["Waiting to send", health && `${health.spool_depth} readings, ${health.spool_dropped} dropped`],
  ];
  return facts.filter(([, value]) => value);
}
