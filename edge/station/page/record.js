// The record of one stay: its trends, spells and logs. The ward's page and the page of stays both show it.
import { get, query, zone } from "./api.js";
import { drawChart } from "./chart.js";
import { $, element, fill, made, setData, setText, svg, tableRow } from "./dom.js";
import { actWords, alarmLength, dayAndTime, lengthOf, placeWords } from "./format.js";
import { showSignals, showSpells } from "./spells.js";
import { link } from "./state.js";
import { described } from "./wording.js";

const SPANS = { "10 min": 600, "1 h": 3600, "6 h": 21600, "24 h": 86400, "72 h": 259200, "30 d": 2592000, "180 d": 15552000 };
const MOVES = { earlier: ["‹", "Earlier", 1, -0.5], closer: ["+", "Zoom in", 0.5, -0.25], wider: ["−", "Zoom out", 2, 0.5], later: ["›", "Later", 1, 0.5] };
const MIN_SPAN_S = 60, MAX_SPAN_S = SPANS["180 d"], PAGE = 20;
let subject = null, seconds = 600, end = null, shown, timer, asked = 0, refreshed;

// `chosen` is a bed, or a stay that has `ended`. `after` is called with each refresh, and may fail as that does.
export function openRecord(chosen, after = () => {}) {
  [subject, end, shown, refreshed] = [chosen, null, { alarms: PAGE, log: PAGE }, after];
  if (chosen?.ended) seconds = Math.min(MAX_SPAN_S, Math.max(MIN_SPAN_S, Math.ceil(chosen.ended - chosen.started) + 5));
  for (const part of ["#chart", "#days", "#spell-free"]) $(part).replaceChildren();
  for (const part of ["#spells", "#log", "#acts"]) fill($(`${part} tbody`), null, () => []);
  return refresh();
}

// Gives why it failed, or nothing.
export async function refresh() {
  clearTimeout(timer);
  const mine = ++asked, span = { seconds, ...(end && { end }) };
  if (!subject) return;
  for (const button of $("#spans").children) button.setAttribute("aria-pressed", !end && SPANS[button.textContent] === seconds);
  showLinks(span);
  const points = Math.max(60, Math.round($("#chart").clientWidth / 2));
  let why;
  try {
    const [history, spells, alarms, acts] = await Promise.all([
      get("history", subject, { ...span, points }),
      get("spells", subject, { days: Math.max(7, seconds / 86400), from_midnight: true, zone }),
      get("alarms", subject, { limit: shown.alarms }),
      get("log", subject, { limit: shown.log }),
      refreshed(),
    ]);
    if (mine !== asked) return;
    // In a silent study, alarms are shown only for review, on the page of stays.
    const isBlind = link.isSilent && !subject.isForReview;
    for (const part of ["#spells", "#log", "#export-spells"]) $(part).hidden = isBlind;
    if (isBlind) for (const each of [spells.spells, spells.days, alarms, ...history.points.map((point) => point.alarms)]) each.length = 0;
    drawChart(history, (from, to) => look(to - from, to));
    showSpells(subject, spells, refresh);
    showLog("#log", alarms, alarmCells, "No alarms.");
    showLog("#acts", acts, (act) => [dayAndTime(act.time), act.who, actWords(act)], "Nothing yet.");
  } catch (error) {
    why = error.message;
  }
  if (mine === asked && !subject.ended) timer = setTimeout(refresh, seconds > 3600 ? 20000 : 2000);
  return why;
}

const latest = () => subject.ended ?? link.now;

function showLinks(span) {
  $("#export").href = `api/history.csv?${query(subject, { ...span, zone })}`;
  $("#export-hours").href = `api/hours.csv?${query(subject, { zone })}`;
  $("#export-spells").href = `api/spells.csv?${query(subject, { zone })}`;
  $("#bed-report").href = `report.html?${query(subject)}`;
  const isCut = (end ?? latest()) - seconds < link.now - link.retentionS - 60;
  setText($("#kept"), isCut ? `Export CSV has only the last ${lengthOf(link.retentionS)}: older seconds are no longer kept. Hours and spells cover the whole stay.` : "");
}

function look(length, until) {
  seconds = Math.round(Math.min(MAX_SPAN_S, Math.max(MIN_SPAN_S, length)));
  end = until < latest() - 2 ? Math.round(until) : null;
  refresh();
}

function alarmCells(entry) {
  const alarm = described(entry), name = element("span", `${alarm.mark} ${alarm.words}`);
  setData(name, "priority", alarm.priority);
  const known = alarm.end_seen ? lengthOf(alarmLength(alarm)) : "End not seen";
  const seen = alarm.acknowledged ? [dayAndTime(alarm.acknowledged), alarm.acknowledged_by].filter(Boolean).join(", ") : "No";
  const signals = alarm.name === "not_monitored" ? "" : button("Signals", () => showSignals(subject, entry));
  return [dayAndTime(alarm.started) + placeWords(alarm, subject), name, alarm.standing ? "Still on" : known, seen, signals];
}

function showLog(panel, entries, cells, none) {
  fill($(`${panel} tbody`), entries, () => (entries.length ? entries.map(cells) : [[none]]).map((each) => tableRow(each)));
  $(`${panel} .older`).hidden = !entries.hasMore;
  setText($(`${panel} .older`), `These are the newest ${entries.length}. Show older`);
}

const button = (words, onclick, more) => made("button", { type: "button", onclick, ...more }, words);
const bar = (...parts) => made("div", { className: "bar" }, ...parts);
const panel = (id, ...parts) => made("div", { id, className: "panel" }, ...parts);
const table = (...headings) => element("table", element("thead", ...(headings.length ? [tableRow(headings, "th")] : [])), element("tbody"));
const download = (id, words) => made("a", { id, className: "button", download: "" }, words);
const older = (list) => button("", () => {
  shown[list] *= 5;
  refresh();
}, { className: "older", hidden: true });

$("#record").replaceWith(
  panel("trends",
    bar(element("h3", "Trends"),
      made("div", { id: "spans", role: "group", ariaLabel: "Time span" }, ...Object.entries(SPANS).map(([words, span]) => button(words, () => look(span, Infinity)))),
      made("div", { id: "zoom", role: "group", ariaLabel: "Zoom" }, ...Object.entries(MOVES).map(([id, [mark, ariaLabel, scale, shift]]) =>
        button(mark, () => look(scale * seconds, (end ?? latest()) + shift * seconds), { id, ariaLabel })))),
    svg({ id: "chart", role: "img", "aria-label": "Heart rate, breathing, standby, alarms and flags over time" }),
    made("p", { id: "readout" }, "The band is the 95% interval, or for hours their range. Gaps had no reading. Drag to zoom."),
    bar(download("export", "Export CSV"), download("export-hours", "Export hours"), download("export-spells", "Export spells"), made("p", { id: "kept" }))),
  panel("spells", element("h3", "Spells"), made("p", { id: "spell-free" }), made("ol", { id: "days" }), table("Started", "Alarms", "Lasted", "Lowest", "Note", "")),
  panel("log", bar(element("h3", "Alarm log"), button("", null, { id: "acknowledge-log", className: "act", hidden: true })), table("Started", "Alarm", "Lasted", "Acknowledged", ""), older("alarms")),
  panel("acts", element("h3", "Who did what"), table(), older("log")),
);
addEventListener("resize", refresh);
