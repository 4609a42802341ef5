// One printable page that sums up a shift, for a bed or the ward.
import { get, zone } from "./api.js";
import { $, element, setText, tableRow } from "./dom.js";
import { ENDINGS, actWords, alarmsOffWords, dayAndTime, lengthOf, limitWords, percent, respirationShare, spellFreeWords, spellWords } from "./format.js";

const form = $("form"), chosen = Object.fromEntries(new URLSearchParams(location.search));
const nameOf = (bed) => `${bed.ward} / ${bed.bed}`;

async function show() {
  const { hours, end } = Object.fromEntries(new FormData(form));
  try {
    const report = await get("report", null, { ...chosen, zone, hours, ...(end && { end: new Date(end) / 1000 }) });
    setText($("#span"), `${dayAndTime(report.start)} to ${dayAndTime(report.end)}, ${zone}`);
    $("#summary tbody").replaceChildren(...report.beds.map(summary));
    $("#beds").replaceChildren(...report.beds.filter((bed) => bed.spells.length || bed.acts.length).map(events));
  } catch (error) {
    setText($("#span"), `There is no report. ${error.message}`);
    for (const part of ["#summary tbody", "#beds"]) $(part).replaceChildren();
  }
}

function summary(bed) {
  const { heart, breathing, spells } = bed, real = spells.filter((each) => !each.false).length;
  return tableRow([
    nameOf(bed),
    `${real}${real < spells.length ? ` (and ${spells.length - real} false)` : ""}${bed.waiting ? `; unacknowledged alarms: ${bed.waiting}` : ""}`,
    percent(bed.monitored_share),
    respirationShare(bed.respiration_share),
    spellFreeWords(bed),
    heart ? `${heart.value.toFixed(0)} (${heart.min.toFixed(0)}–${heart.max.toFixed(0)})` : "–",
    breathing?.value.toFixed(0) ?? "–",
    element("div", bed.limits ? limitWords(bed.limits) : "Not known", element("p", element("b", alarmsOffWords(bed.alarms_off)))),
  ]);
}

function events(bed) {
  const spells = bed.spells.map((spell) => {
    const facts = [spellWords(spell), lengthOf(spell.duration_s), spell.lowest_bpm && `lowest ${spell.lowest_bpm.toFixed(0)}`];
    return [spell.started, element("b", [...facts, spell.false ? "marked false" : ENDINGS[spell.ending]].filter(Boolean).join(" · ")), ""];
  });
  const rows = [...spells, ...bed.acts.map((act) => [act.time, actWords(act), act.who])].sort(([a], [b]) => a - b);
  return element("section", element("h2", nameOf(bed)), element("table", ...rows.map(([time, ...rest]) => tableRow([dayAndTime(time), ...rest]))));
}

form.onchange = show;
form.onsubmit = (event) => event.preventDefault();
$("#print").onclick = () => print();
show();
