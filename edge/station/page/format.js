// Times, lengths and shares, as a nurse would write them.

export const clockTime = (date, more = {}) =>
  date.toLocaleString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23", ...more });

export const timeOf = (seconds) => clockTime(new Date(1000 * seconds), { second: "2-digit" });
export const dayAndTime = (seconds) => clockTime(new Date(1000 * seconds), { day: "numeric", month: "short", second: "2-digit" });
export const dayOf = (date) => new Date(`${date}T12:00`).toLocaleDateString([], { weekday: "short", day: "numeric", month: "short" });

export function lengthOf(seconds) {
  const minutes = Math.floor(seconds / 60), hours = Math.floor(minutes / 60);
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (hours < 2) return `${minutes} min`;
  return hours < 48 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} d ${hours % 24} h`;
}

// Rounded down, so that 100% means all of it.
export const percent = (share) => `${Math.floor(100 * share)}%`;

export const SPELL_WORDS = { apnoea: "Apnoea", bradycardia: "Bradycardia", pulse_lost: "Pulse lost" };
export const ENDINGS = { by_itself: "Ended by itself", with_stimulation: "Ended with stimulation" };
const ACTS = {
  acknowledged: "Acknowledged", limits: "Set limits", standby: "Standby", resumed: "Ended standby", admitted: "New infant",
  discharged: "Discharged", moved: "Moved", removed: "Removed the bed", marked: "Marked a spell", passed_on: "Passed on to the pager",
  not_passed_on: "Pager not reached", not_applied: "Change not applied",
  alarms_off: "Switched alarms off", alarms_on: "Switched alarms on",
};

export const actWords = ({ act, detail }) => `${ACTS[act] ?? act}${detail ? `: ${detail}` : ""}`;
export const spellWords = (spell) => spell.alarms.map((name) => SPELL_WORDS[name]).join(", ");
export const limitWords = (limits) =>
  `${limits.bradycardia_bpm}–${limits.tachycardia_bpm} /min, apnoea ${limits.apnoea_s} s`;

export const VITALS = { heart: "Heart", respiration: "Breathing" };
export const alarmsOffWords = (vitals) => {
  const names = vitals.map((vital) => (Object.hasOwn(VITALS, vital) ? VITALS[vital] : vital));
  return names.length ? `${names.map((name, at) => (at ? name.toLowerCase() : name)).join(" and ")} alarms OFF` : "";
};

export const respirationShare = (share) => (share === null ? "not known" : percent(share));
export const spellFreeWords = ({ any_spell, spell_free_s, spell_free_monitored_share, spell_free_respiration_share }) =>
  `${any_spell ? "Last spell" : "No spell seen in"} ${lengthOf(spell_free_s)}${any_spell ? " ago" : ""}; ` +
  `${percent(spell_free_monitored_share)} of that time was monitored. Breathing read: ${respirationShare(spell_free_respiration_share)}.`;
