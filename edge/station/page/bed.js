// The view of one bed: trends, alarm log and the box's health.
import { drawChart } from "./chart.js";
import { $, address, clockTime, element, post, query, setData } from "./dom.js";
import { described } from "./wording.js";

const SPANS = { "10 min": 600, "1 h": 3600, "6 h": 21600, "24 h": 86400, "72 h": 259200 };
let bed = null, seconds = 600, timer, asked = 0;

export function openBed(chosen) {
  bed = chosen;
  for (const part of ["#chart", "#log tbody", "#box dl"]) $(part).replaceChildren();
  refresh();
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++asked;
  if (!bed) return;
  for (const button of $("#spans").children) button.setAttribute("aria-pressed", SPANS[button.textContent] === seconds);
  $("#export").href = `api/history.csv?${query(bed, { seconds })}`;
  const points = Math.max(60, Math.round($("#chart").clientWidth / 2));
  const get = async (path, more) => (await fetch(address(`api/${path}?${query(bed, more)}`))).json();
  try {
    const [history, alarms, box] = await Promise.all([get("history", { seconds, points }), get("alarms"), get("box")]);
    if (mine !== asked) return;
    drawChart(history);
    showLog(alarms);
    showBox(box);
  } catch {
    $("#box dl").replaceChildren();  // The line at the top of the page says why.
  }
  if (mine === asked) timer = setTimeout(refresh, seconds > 3600 ? 20000 : 2000);
}

function showLog(alarms) {
  const when = (time) => clockTime(new Date(1000 * time), { weekday: "short", second: "2-digit" });
  const rows = alarms.map(described).map((alarm) => {
    const name = element("span", `${alarm.mark} ${alarm.words}`), lasted = Math.round(alarm.ended - alarm.started);
    setData(name, "priority", alarm.priority);
    const length = alarm.ended === null ? (alarm.standing ? "Still on" : "End not seen") : lasted < 120 ? `${lasted} s` : `${Math.round(lasted / 60)} min`;
    const cells = [when(alarm.started), name, length, alarm.acknowledged ? when(alarm.acknowledged) : "No"];
    return element("tr", ...cells.map((cell) => element("td", cell)));
  });
  $("#log tbody").replaceChildren(...(rows.length ? rows : [element("tr", element("td", "No alarms."))]));
  $("#acknowledge-log").hidden = alarms.every((alarm) => alarm.acknowledged);
}

function showBox({ status, health }) {
  const facts = [
    ["State", status?.state ?? "not known"],
    ["Software", status && [status.versions.nicu_edge, status.extractor, status.backend].filter(Boolean).join(", ")],
    ["Camera", health && `${health.fps} frames a second, ${health.lost_frames} lost`],
    ["Temperature", health?.temperature_c && `${health.temperature_c.toFixed(0)} °C`],
    ["Memory", health?.memory_mb && `${health.memory_mb.toFixed(0)} MB`],
    ["Waiting to send", health && `${health.spool_depth} readings, ${health.spool_dropped} dropped`],
    ...(health?.problems ?? []).map((problem) => ["Problem", problem]),
  ];
  $("#box dl").replaceChildren(...facts.filter(([, value]) => value).flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
}

function confirmThen(question, yes, action) {
  const chosen = bed;
  $("#question").textContent = question;
  $("#yes").textContent = yes;
  $("#yes").onclick = () => { $("#confirm").close(); post(action, chosen).then(refresh); };
  $("#confirm").showModal();
}

for (const [label, span] of Object.entries(SPANS)) {
  $("#spans").appendChild(element("button", label)).onclick = () => { seconds = span; refresh(); };
}
$("#no").onclick = () => $("#confirm").close();
$("#acknowledge-log").onclick = () => post("acknowledge", bed).then(refresh);
$("#afresh").onclick = () =>
  confirmThen("Has a new infant taken this cot? The trends and alarms so far will no longer be shown or exported.", "Begin afresh", "new-infant");
$("#forget").onclick = () => confirmThen("Remove this bed from the ward? It comes back if its box is heard again.", "Remove", "forget");
addEventListener("resize", refresh);
