// A stay's spells: how many, how long since the last, and each one's strip.
import { get, post, seen } from "./api.js";
import { ask } from "./dialog.js";
import { $, element, fill, made, setText, tableRow } from "./dom.js";
import { ENDINGS, dayAndTime, dayOf, percent, placeWords, spellFreeWords, spellLength, spellWords } from "./format.js";
import { complain, link } from "./state.js";
import { strip } from "./strip.js";
import { described } from "./wording.js";

const spellCells = (spell, subject) => [
  dayAndTime(spell.started) + placeWords(spell, subject),
  spellWords(spell),
  spellLength(spell),
  spell.lowest_bpm?.toFixed(0) ?? "–",
  spell.false ? "False" : ENDINGS[spell.ending] ?? "",
];

export function showSpells(subject, found, changed) {
  setText($("#spell-free"), spellFreeWords(found, subject.ended && "the stay ended"));
  $("#days").replaceChildren(...found.days.map((day) => element("li",
    element("span", `${dayOf(day.date)}${day.whole ? "" : " (part)"}`),
    element("b", `${day.spells}`),
    element("span", `heart ${percent(day.monitored_share)} monitored`),
    element("span", day.respiration_share === null ? "apnoea monitoring not known" : `apnoea ${percent(day.respiration_share)} monitored`),
    ...(day.standby_share ? [element("span", `standby ${percent(day.standby_share)}`)] : []))));
  const cells = found.spells.map((spell) => spellCells(spell, subject));
  fill($("#spells tbody"), [subject.key, cells], () => found.spells.map((spell, at) => {
    const open = made("button", { type: "button", onclick: () => review(subject.ended ? subject : seen(subject), spell, changed) }, "Review");
    return Object.assign(tableRow([...cells[at], open]), { className: spell.false ? "false" : "" });
  }));
}

// Any alarm of the log, whether or not it is part of a spell.
export async function showSignals(subject, { id }) {
  const found = await get("strip", subject, { id }).catch((error) => complain(`The alarm cannot be shown. ${error.message}`));
  if (found) ask(`${[...new Set(found.episodes.map((each) => described(each).words))].join(", ")}, ${dayAndTime(found.started)}`, "", [strip(found)]);
}

async function review(subject, { id }, changed) {
  const spell = await get("strip", subject, { id }).catch((error) => complain(`The spell cannot be shown. ${error.message}`));
  if (!spell) return;
  const now = spell.false ? "false" : spell.ending ?? "", mayMark = link.person.may_act && !subject.ended;
  const options = Object.entries({ "": "Real; how it ended is not known", ...ENDINGS, false: "False: it is not counted" }).map(([value, words]) =>
    element("label", element("span", words), made("input", { type: "radio", name: "mark", value, checked: value === now, disabled: !mayMark })));
  const [when, what, length] = spellCells(spell, subject);
  const save = ({ mark }) => mark !== now && post("spell", subject, { id, ...(mark === "false" ? { false: true } : mark && { ending: mark }) });
  ask(`${what}, ${when}, ${length}`, "Save", [strip(spell), ...options], mayMark && save, changed);
}
