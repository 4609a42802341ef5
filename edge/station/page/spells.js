// A stay's spells: how many, how long since the last, and each one's strip.
import { get, post, seen } from "./api.js";
import { ask } from "./dialog.js";
import { $, drawn, element, fill, made, setText, tableRow } from "./dom.js";
import { ENDINGS, dayAndTime, dayOf, percent, placeWords, spellFreeWords, spellLength, spellWords } from "./format.js";
import { complain, link } from "./state.js";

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

function strip({ strip: points, duration_s }) {
  const holder = made("div", { className: "strip" }), x = (second) => 34 + (second + 60) * 3.5, y = (rate) => 172 - 0.72 * Math.min(rate, 225);
  const svg = drawn(holder, "svg", { viewBox: "0 0 470 192", role: "img", "aria-label": "Heart rate and breathing around the spell" });
  drawn(svg, "rect", { x: x(0), y: 8, width: 3.5 * Math.min(60, duration_s), height: 164 });
  for (const rate of [0, 50, 100, 150, 200]) {
    drawn(svg, "line", { class: "rule", x1: x(-60), x2: x(60), y1: y(rate), y2: y(rate) });
    drawn(svg, "text", { x: 28, y: y(rate) + 4, "text-anchor": "end" }, rate);
  }
  for (const second of [-60, -30, 0, 30, 60]) drawn(svg, "text", { x: x(second), y: 188, "text-anchor": "middle" }, `${second} s`);
  for (const [second, heart, breathing] of points) {
    if (heart) drawn(svg, "circle", { class: "heart", cx: x(second), cy: y(heart), r: 1.9 });
    if (breathing) drawn(svg, "circle", { class: "breathing", cx: x(second), cy: y(breathing), r: 1.9 });
  }
  const legend = [["heart", "● Heart rate /min"], ["breathing", "● Breaths /min"], ["spell", "■ The spell"]];
  holder.append(made("p", { className: "legend" }, ...legend.map(([className, words]) => made("span", { className }, words))));
  return holder;
}
