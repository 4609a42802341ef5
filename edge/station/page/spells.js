// A bed's spells: how many, how long since the last, and each one's strip.
import { get, post } from "./api.js";
import { $, drawn, element, fill, made, setText, tableRow } from "./dom.js";
import { ENDINGS, dayAndTime, dayOf, lengthOf, percent, respirationShare, spellFreeWords, spellWords } from "./format.js";
import { ask } from "./forms.js";
import { complain, link } from "./state.js";

export const spellCells = (spell) => [
  dayAndTime(spell.started),
  spellWords(spell),
  spell.active ? "Still on" : lengthOf(spell.duration_s),
  spell.lowest_bpm?.toFixed(0) ?? "–",
  spell.false ? "False" : ENDINGS[spell.ending] ?? "",
];

export function showSpells(bed, found, changed) {
  setText($("#spell-free"), spellFreeWords(found));
  $("#days").replaceChildren(...found.days.map((day) =>
    element("li", element("span", dayOf(day.date)), element("b", `${day.spells}`), element("span", `${percent(day.monitored_share)} monitored`),
      element("span", `breathing read: ${respirationShare(day.respiration_share)}`))));
  fill($("#spells tbody"), [bed.key, found.spells.map(spellCells)], () => found.spells.map((spell) => {
    const open = made("button", { type: "button", onclick: () => review(bed, spell, changed) }, "Review");
    return Object.assign(tableRow([...spellCells(spell), open]), { className: spell.false ? "false" : "" });
  }));
}

async function review(bed, { id }, changed) {
  const spell = await get("strip", bed, { id }).catch((error) => complain(`The spell cannot be shown. ${error.message}`));
  if (!spell) return;
  const now = spell.false ? "false" : spell.ending ?? "";
  const options = Object.entries({ "": "Real; its end was not seen", ...ENDINGS, false: "False: it is not counted" }).map(([value, words]) =>
    element("label", element("span", words), made("input", { type: "radio", name: "mark", value, checked: value === now, disabled: !link.person.may_act })));
  const [when, what, length] = spellCells(spell);
  ask(`${what}, ${when}, ${length}`, "Save", [strip(spell), ...options], ({ mark }) =>
    mark !== undefined && mark !== now && post("spell", bed, { id, ...(mark === "false" ? { false: true } : mark && { ending: mark }) }), changed);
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
  return holder;
}
