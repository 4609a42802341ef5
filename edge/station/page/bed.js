// The view of one bed: its settings, trends, spells, logs and box.
import { get, query, zone } from "./api.js";
import { acknowledge } from "./banner.js";
import { drawChart } from "./chart.js";
import { $, element, fill, setData, setText, tableRow } from "./dom.js";
import { actWords, dayAndTime, lengthOf } from "./format.js";
import { addForms } from "./forms.js";
import { showSpells } from "./spells.js";
import { link } from "./state.js";
import { boxFacts, controlWords, described } from "./wording.js";

const SPANS = { "10 min": 600, "1 h": 3600, "6 h": 21600, "24 h": 86400, "72 h": 259200, "30 d": 2592000, "180 d": 15552000 };
const SHORTEST_S = 60, LONGEST_S = SPANS["180 d"], PAGE = 20;
let bed = null, seconds = 600, end = null, shown, timer, asked = 0;

export function openBed(chosen) {
  [bed, end, shown] = [chosen, null, { alarms: PAGE, log: PAGE }];
  for (const part of ["#chart", "#log tbody", "#acts tbody", "#days", "#spell-free", "#box dl"]) $(part).replaceChildren();
  fill($("#spells tbody"), null, () => []);
  refresh();
}

// What comes with the live stream. Call it often.
export function showBed(isLive) {
  for (const button of document.querySelectorAll("#bed .act")) button.hidden = !link.person.may_act;
  $("#forget").hidden ||= isLive;
  $("#monitor").hidden ||= bed.mode !== "vacant" || Boolean(bed.wanted_standby);
  setText($("#standby"), bed.standby || bed.wanted_standby ? "End standby" : "Standby");
  setText($("#control"), controlWords(bed));
  const waiting = bed.alarms.filter((each) => !each.acknowledged).map((each) => ({ ...each, bed }));
  $("#acknowledge-log").hidden ||= !waiting.length;
  setText($("#acknowledge-log"), `Acknowledge ${waiting.length}`);
  $("#acknowledge-log").onclick = () => acknowledge(waiting).then(refresh);
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++asked, span = { seconds, ...(end && { end }) };
  if (!bed) return;
  for (const button of $("#spans").children) button.setAttribute("aria-pressed", !end && SPANS[button.textContent] === seconds);
  $("#export").href = `api/history.csv?${query(bed, { ...span, zone })}`;
  $("#bed-report").href = `report.html?${query(bed)}`;
  const points = Math.max(60, Math.round($("#chart").clientWidth / 2));
  try {
    const [history, spells, alarms, acts, box] = await Promise.all([
      get("history", bed, { ...span, points }),
      get("spells", bed, { days: Math.max(7, seconds / 86400), zone }),
      get("alarms", bed, { limit: shown.alarms }),
      get("log", bed, { limit: shown.log }),
      get("box", bed),
    ]);
    if (mine !== asked) return;
    drawChart(history, (from, to) => look(to - from, to));
    showSpells(bed, spells, refresh);
    showLog("#log", alarms, alarmCells, "No alarms.");
    showLog("#acts", acts, (act) => [dayAndTime(act.time), act.who, actWords(act)], "Nothing yet.");
    $("#box dl").replaceChildren(...boxFacts(box).flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
  } catch {
    $("#box dl").replaceChildren();  // The line at the top of the page says why.
  }
  if (mine === asked) timer = setTimeout(refresh, seconds > 3600 ? 20000 : 2000);
}

function look(length, until) {
  seconds = Math.round(Math.min(LONGEST_S, Math.max(SHORTEST_S, length)));
  end = until < link.now - 2 ? Math.round(until) : null;
  refresh();
}

function alarmCells(entry) {
  const alarm = described(entry), name = element("span", `${alarm.mark} ${alarm.words}`);
  setData(name, "priority", alarm.priority);
  const known = alarm.end_seen ? lengthOf(alarm.pause_s ?? alarm.duration_s) : "End not seen";
  const seen = alarm.acknowledged ? [dayAndTime(alarm.acknowledged), alarm.acknowledged_by].filter(Boolean).join(", ") : "No";
  return [dayAndTime(alarm.started), name, alarm.standing ? "Still on" : known, seen];
}

function showLog(panel, entries, cells, none) {
  $(`${panel} tbody`).replaceChildren(...(entries.length ? entries.map(cells) : [[none]]).map((each) => tableRow(each)));
  $(`${panel} .older`).hidden = !entries.hasMore;
  setText($(`${panel} .older`), `These are the newest ${entries.length}. Show older`);
}

for (const [label, span] of Object.entries(SPANS)) $("#spans").appendChild(element("button", label)).onclick = () => look(span, Infinity);
const moves = { earlier: [1, -0.5], closer: [0.5, -0.25], wider: [2, 0.5], later: [1, 0.5] };
for (const [id, [scale, shift]] of Object.entries(moves)) $(`#${id}`).onclick = () => look(scale * seconds, (end ?? link.now) + shift * seconds);
for (const [panel, list] of [["#log", "alarms"], ["#acts", "log"]]) {
  $(`${panel} .older`).onclick = () => {
    shown[list] *= 5;
    refresh();
  };
}
addForms(() => bed, refresh);
addEventListener("resize", refresh);
