// Times, lengths and shares, as a nurse would write them.

export const clockTime = (date, more = {}) =>
  date.toLocaleString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23", ...more });

export const timeOf = (seconds) => clockTime(new Date(1000 * seconds), { second: "2-digit" });
export const dayAndTime = (seconds) => clockTime(new Date(1000 * seconds), { day: "numeric", month: "short", second: "2-digit" });
export const dayAndMinute = (seconds) => clockTime(new Date(1000 * seconds), { day: "numeric", month: "short", year: "numeric" });
export const dayOf = (date) => new Date(`${date}T12:00`).toLocaleDateString([], { weekday: "short", day: "numeric", month: "short" });

export function lengthOf(seconds) {
  const minutes = Math.floor(seconds / 60), hours = Math.floor(minutes / 60);
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (hours < 2) return `${minutes} min`;
  return hours < 48 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} d ${hours % 24} h`;
}

// Rounded down, so that 100% means all of it.
export const percent = (share) => (share > 0 && share < 0.01 ? "under 1%" : `${Math.floor(100 * share + 1e-9)}%`);

export const SPELL_WORDS = { apnoea: "Apnoea", bradycardia: "Bradycardia", pulse_lost: "Pulse lost" };
export const ENDINGS = { by_itself: "Ended by itself", with_stimulation: "Ended with stimulation" };
export const RECORDING_MODES = { clips: "Clips around alarms", continuous: "All the time" };
const ACTS = {
  acknowledged: "Acknowledged", limits: "Set limits", standby: "Standby", resumed: "Ended standby", admitted: "New infant",
  discharged: "Discharged", moved: "Moved", removed: "Removed the bed", marked: "Marked a spell", passed_on: "Passed on to the pager",
  not_passed_on: "Pager not reached", not_applied: "Change not applied",
  alarms_off: "Switched alarms off", alarms_on: "Switched alarms on",
  undone: "Undid", study_code: "Study code", deleted: "Deleted the stay",
  recording: "Started recording, with consent", recording_stopped: "Stopped recording", video_deleted: "Deleted the video",
};

export const LIMITS = {
  severe_bradycardia_bpm: "Heart, red below", bradycardia_bpm: "Heart, yellow below", tachycardia_bpm: "Heart, yellow above",
  severe_tachycardia_bpm: "Heart, red above", apnoea_s: "Apnoea after, s", no_reading_s: "Cannot read heart rate after, s",
  no_respiration_s: "Cannot read breathing after, s",
};
const LIMIT_NAMES = new RegExp(`\\b(${Object.keys(LIMITS).join("|")})\\b(?: =? ?([\\d.]*\\d))?`, "g");
const ALARMS = {
  bradycardia: "heart rate low", tachycardia: "heart rate high", pulse_lost: "pulse lost", apnoea: "no breathing seen",
  no_reading: "cannot read heart rate", no_respiration: "cannot read breathing", not_monitored: "not monitored",
};

// The station names limits as its API does. A nurse knows them by the form's labels.
export const inWords = (text) => text.replace(LIMIT_NAMES, (_, name, value) =>
  (value ? `${LIMITS[name].replace(/, s$/, "").replace(",", "").toLowerCase()} ${value}${name.endsWith("_s") ? " s" : ""}` : `“${LIMITS[name]}”`));

export function bedName(bed, withWard) {
  const name = /^\d/.test(bed.bed) ? `Bed ${bed.bed}` : bed.bed;
  return withWard ? `${bed.ward} · ${name}` : name;
}

// Nothing, unless it was measured in another bed than the one that is shown.
export const placeWords = (entry, shown) =>
  (entry.bed && (entry.bed !== shown.bed || entry.ward !== shown.ward) ? `, in ${bedName(entry, entry.ward !== shown.ward)}` : "");

const alarmName = (detail) => detail.replace(/^\w+/, (name) => (Object.hasOwn(ALARMS, name) ? ALARMS[name] : name));
const vitalName = (detail) => detail.replace(/^respiration/, "breathing");
const pathName = (path) => bedName({ bed: path.slice(path.indexOf("/") + 1) });
const DETAILS = {
  limits: inWords, acknowledged: alarmName, passed_on: alarmName, not_passed_on: alarmName, alarms_off: vitalName, alarms_on: vitalName,
  recording: (mode) => RECORDING_MODES[mode]?.toLowerCase(),
  // Earlier releases wrote the spell's time out, in the station's zone.
  marked: (detail) => detail.replace(/^(.*?): /, (_, time) => `${time.endsWith("Z") ? dayAndTime(new Date(time) / 1000) : `${time} by the station's clock`}: `),
  moved: (detail) => detail.replace(/respiration(?= alarms off)/, "breathing")
    .replace(/^from (([^/]*)\/.*) to (\2\/.*?)(?=, with |, in standby$|$)/, (_, from, __, to) => `from ${pathName(from)} to ${pathName(to)}`),
};
export const actWords = ({ act, detail }) => `${ACTS[act] ?? act}${detail ? `: ${DETAILS[act]?.(detail) ?? detail}` : ""}`;
export const alarmLength = ({ pause_s, duration_s }) => Math.max(pause_s ?? 0, duration_s);
export function spellLength({ active, start_seen, end_seen, duration_s }) {
  if (active) return "Still on";
  return `${start_seen && end_seen ? "" : "At least "}${lengthOf(duration_s)}${end_seen ? "" : "; end not seen"}`;
}
export const spellWords = (spell) => spell.alarms.map((name) => SPELL_WORDS[name]).join(", ");
export const limitWords = (limits) =>
  `${limits.bradycardia_bpm}–${limits.tachycardia_bpm} /min, apnoea ${limits.apnoea_s} s`;

export const VITALS = { heart: "Heart", respiration: "Breathing" };
export const alarmsOffWords = (vitals) => {
  const names = vitals.map((vital) => (Object.hasOwn(VITALS, vital) ? VITALS[vital] : vital));
  return names.length ? `${names.map((name, at) => (at ? name.toLowerCase() : name)).join(" and ")} alarms OFF` : "";
};

export const respirationShare = (share) => (share === null ? "not known" : percent(share));

// `until` names the end of the span, if that is not now.
export function spellFreeWords(found, until) {
  const { any_spell: anySpell, spell_free_s: freeS } = found, before = until ? `before ${until}` : "ago";
  if (found.in_spell) return until ? `A spell was going on when ${until}.` : "A spell is going on now.";
  if (freeS < 5) return anySpell ? `The last spell ended moments ${before}.` : "Too little is recorded yet.";
  return `${anySpell ? `The last spell ended ${lengthOf(freeS)} ${before}` : `No spell seen in ${lengthOf(freeS)}`}. ` +
    `Monitored in that time: heart ${percent(found.spell_free_monitored_share)}, apnoea ${respirationShare(found.spell_free_respiration_share)}` +
    `${found.spell_free_standby_share ? `; standby ${percent(found.spell_free_standby_share)}` : ""}.`;
}
