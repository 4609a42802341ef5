// One printable page that sums up a shift, for a stay, a bed or the ward.
import { get, zone } from "./api.js";
import { $, cardRow, element, made, setText, tableRow } from "./dom.js";
import { ENDINGS, actWords, alarmsOffWords, bedName, dayAndTime, limitWords, percent, placeWords, respirationShare, spellFreeWords, spellLength, spellWords } from "./format.js";
import { askSilent, showSilent } from "./silent.js";

const COLUMNS = ["Bed", "Spells", "Heart monitored", "Apnoea monitored", "Standby", "Since the last", "Heart /min", "Breaths /min", "Limits now"];
const form = $("form"), chosen = Object.fromEntries(new URLSearchParams(location.search));
const nameOf = (bed) => `${bedName(bed, true)}${bed.ended ? " (stay ended)" : bed.vacant ? " (vacant)" : ""}`;

async function show() {
  const { hours, end } = Object.fromEntries(new FormData(form));
  try {
    if (!hours) throw new Error("Hours is empty.");
    const report = await get("report", null, { ...chosen, zone, hours, ...(end && { end: new Date(end) / 1000 }) });
    const span = `${dayAndTime(report.start)} to ${dayAndTime(report.end)}`;
    showSilent(report.silent);
    setText($("#span"), `${span}, ${zone}`);
    $("#summary tbody").replaceChildren(...report.beds.map((bed) => summary(bed, report)));
    $("#beds").replaceChildren(...report.beds.filter((bed) => bed.spells.length || bed.acts.length).map((bed) => events(bed, span)));
    $("#inexact").hidden = report.beds.every((bed) => bed.exact);
  } catch (error) {
    askSilent();
    setText($("#span"), `There is no report. ${error.message}`);
    for (const part of ["#summary tbody", "#beds"]) $(part).replaceChildren();
  }
}

function summary(bed, report) {
  const { heart, breathing, spells } = bed, real = spells.filter((each) => !each.false).length;
  const since = bed.start >= bed.end ? "no record in this shift" : bed.start > report.start + 60 ? `from ${dayAndTime(bed.start)}` : "";
  return cardRow(COLUMNS, [
    element("div", element("b", nameOf(bed)), element("p", since)),
    report.silent ? "Not shown" : `${real}${real < spells.length ? ` (and ${spells.length - real} false)` : ""}${bed.waiting ? `; unacknowledged alarms now: ${bed.waiting}` : ""}`,
    percent(bed.monitored_share),
    respirationShare(bed.respiration_share),
    percent(bed.standby_share),
    report.silent || bed.start >= bed.end ? "–" : spellFreeWords(bed, "the shift ended"),
    `${heart ? `${heart.value.toFixed(0)} (${heart.min.toFixed(0)}–${heart.max.toFixed(0)})` : "–"}${bed.exact ? "" : " *"}`,
    breathing?.value.toFixed(0) ?? "–",
    bed.ended ? "–" : element("div", bed.limits ? limitWords(bed.limits) : "Not known", element("p", element("b", alarmsOffWords(bed.alarms_off)))),
  ]);
}

// The bed's name is the table's heading, which is printed again on each page.
function events(bed, span) {
  const spells = bed.spells.map((spell) => {
    const facts = [spellWords(spell) + placeWords(spell, bed), spellLength(spell), spell.lowest_bpm && `lowest ${spell.lowest_bpm.toFixed(0)}`];
    return [spell.started, element("b", [...facts, spell.false ? "marked false" : ENDINGS[spell.ending]].filter(Boolean).join(" · ")), ""];
  });
  const rows = [...spells, ...bed.acts.map((act) => [act.time, actWords(act), act.who])].sort(([a], [b]) => a - b);
  const heading = made("th", { colSpan: 3 }, element("h2", nameOf(bed)), span);
  return element("table", element("thead", element("tr", heading)), element("tbody", ...rows.map(([time, ...rest]) => tableRow([dayAndTime(time), ...rest]))));
}

$("#summary thead").append(tableRow(COLUMNS, "th"));
form.onchange = show;
form.onsubmit = (event) => event.preventDefault();
$("#print").onclick = () => print();
show();
