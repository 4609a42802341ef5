// A bed's trends, with its alarms and flags on the same time line.
import { $, drawn as add, setText } from "./dom.js";
import { clockTime, lengthOf } from "./format.js";
import { RANKS, described, flagWords } from "./wording.js";

let dragged = null;
const LEFT = 58, RIGHT = 8;
const TICKS_S = [10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400, 172800, 604800, 1209600, 2592000];

// `zoom` is given the span that the pointer drags over.
export function drawChart(history, zoom) {
  const svg = $("#chart"), { width, height } = svg.getBoundingClientRect();
  const x = (time) => LEFT + ((width - LEFT - RIGHT) * (time - history.start)) / (history.end - history.start);
  const room = height - 130;
  if (dragged) return;
  svg.replaceChildren();
  timeAxis(svg, history, x, height, width);
  standby(svg, history, x, [26, 26 + 0.66 * room]);
  rates(svg, history, x, "heart", "Heart rate /min; boxed: standby", [26, 26 + 0.66 * room], [80, 180], 20);
  unwatched(svg, history, x, [60 + 0.66 * room, 60 + room]);
  rates(svg, history, x, "breathing", "Breaths /min; shaded: apnoea not watched", [60 + 0.66 * room, 60 + room], [20, 60], 20);
  strips(svg, history, x, height - 58);
  const timeAt = (event) => history.start + ((event.offsetX - LEFT) * (history.end - history.start)) / (width - LEFT - RIGHT);
  svg.onpointerdown = (event) => {
    dragged = { from: timeAt(event), at: event.offsetX, mark: add(svg, "rect", { class: "chosen", y: 26, height: height - 46 }) };
    svg.setPointerCapture(event.pointerId);
  };
  svg.onpointerup = svg.onpointercancel = (event) => {
    const drag = dragged;
    dragged = null;
    drag?.mark.remove();
    if (drag && event.type === "pointerup" && Math.abs(event.offsetX - drag.at) > 10) zoom(...[drag.from, timeAt(event)].sort((a, b) => a - b));
  };
  svg.onpointermove = (event) => {
    dragged?.mark.setAttribute("x", Math.min(dragged.at, event.offsetX));
    dragged?.mark.setAttribute("width", Math.abs(dragged.at - event.offsetX));
    const away = (point) => Math.abs(x(point.time) - event.offsetX);
    const [nearest] = history.points.filter((point) => away(point) < 8).sort((a, b) => away(a) - away(b));
    setText($("#readout"), nearest ? summary(nearest) : "Nothing was received at this time.");
  };
}

function timeAxis(svg, { start, end }, x, height, width) {
  const step = TICKS_S.find((each) => (end - start) / each < width / 110) ?? TICKS_S.at(-1);
  const zone = 60 * new Date().getTimezoneOffset();
  for (let time = Math.ceil((start - zone) / step) * step + zone; x(time) < width - 30; time += step) {
    const date = new Date(1000 * time), more = end - start > 80000 ? { weekday: "short" } : step < 60 ? { second: "2-digit" } : {};
    const label = step > 86400 ? date.toLocaleDateString([], { day: "numeric", month: "short" }) : clockTime(date, more);
    add(svg, "line", { class: "rule", x1: x(time), x2: x(time), y1: 26, y2: height - 20 });
    add(svg, "text", { x: x(time), y: height - 4, "text-anchor": "middle" }, label);
  }
}

function rates(svg, history, x, name, title, [top, bottom], usual, step) {
  const points = history.points.filter((point) => point[name]);
  const low = step * Math.floor(Math.min(usual[0], ...points.map((point) => point[name].low)) / step);
  const high = step * Math.ceil(Math.max(usual[1], ...points.map((point) => point[name].high)) / step);
  const y = (rate) => bottom - ((bottom - top) * (rate - low)) / (high - low);
  const group = add(svg, "g", { class: name }), every = step * Math.ceil(18 / (y(0) - y(step)));
  add(group, "text", { x: LEFT, y: top - 9 }, title);
  for (let rate = low; rate <= high; rate += every) {
    add(group, "line", { class: "rule", x1: LEFT, x2: x(history.end), y1: y(rate), y2: y(rate) });
    add(group, "text", { x: LEFT - 6, y: y(rate) + 4, "text-anchor": "end" }, rate);
  }
  const along = (run, pick) => run.map((point) => `${x(point.time).toFixed(1)},${y(pick(point[name])).toFixed(1)}`).join(" ");
  for (const run of unbroken(points, history.step_s)) {
    add(group, "polygon", { class: "band", points: `${along(run, (r) => r.high)} ${along([...run].reverse(), (r) => r.low)}` });
    add(group, "polyline", { class: "line", points: along([run[0], ...run], (r) => r.value) });
  }
  // A dip too short to move its step's mean is drawn at its full depth.
  for (const point of points.filter((each) => each[name].max - each[name].min > 20)) {
    const at = x(point.time);
    add(group, "line", { class: "line extreme", x1: at, x2: at, y1: y(point[name].min), y2: y(point[name].max) });
  }
}

function unwatched(svg, history, x, [top, bottom]) {
  const width = x(history.step_s) - x(0);
  for (const { time, seconds, respiration } of history.points.filter((each) => each.respiration?.unreadable_s)) {
    const opacity = 0.1 + (0.25 * respiration.unreadable_s) / seconds;
    add(svg, "rect", { class: "unwatched", x: x(time) - width / 2, y: top, width, height: bottom - top, opacity });
  }
}

function standby(svg, history, x, [top, bottom]) {
  const half = (x(history.step_s) - x(0)) / 2;
  for (const run of unbroken(history.points.filter((each) => each.standby_s), history.step_s)) {
    const left = Math.max(LEFT, x(run[0].time) - half), width = Math.max(2, Math.min(x(history.end), x(run.at(-1).time) + half) - left);
    add(svg, "rect", { class: "standby", x: left, y: top, width, height: bottom - top });
    if (width > 60) add(svg, "text", { x: left + 4, y: bottom - 5 }, "Standby");
  }
}

function unbroken(points, step) {
  const runs = [];
  for (const point of points) {
    if (point.time - runs.at(-1)?.at(-1).time < 1.5 * step) runs.at(-1).push(point);
    else runs.push([point]);
  }
  return runs;
}

function strips(svg, history, x, top) {
  const step = x(history.step_s) - x(0);
  const mark = (point, y, least, more) =>
    add(svg, "rect", { x: x(point.time) - step / 2, y, width: Math.max(least, step + 0.5), height: 13, ...more });
  add(svg, "text", { x: LEFT - 6, y: top + 11, "text-anchor": "end" }, "Alarms");
  add(svg, "text", { x: LEFT - 6, y: top + 29, "text-anchor": "end" }, "Flags");
  for (const point of history.points) {
    const share = Math.max(0, ...Object.values(point.flags)) / point.seconds;
    if (share) mark(point, top + 18, 1, { opacity: 0.2 + 0.8 * share });
  }
  const alarms = history.points.flatMap((point) => point.alarms.map((alarm) => [point, described(alarm).priority]));
  for (const [point, priority] of alarms.sort((a, b) => RANKS[a[1]] - RANKS[b[1]])) mark(point, top, 4, { "data-priority": priority });
}

function summary({ time, heart, breathing, respiration, flags, alarms, standby_s: standbyS }) {
  const parts = [
    clockTime(new Date(1000 * time), { weekday: "short", second: "2-digit" }),
    heart ? `heart ${heart.value.toFixed(0)} (lowest ${heart.min.toFixed(0)}, highest ${heart.max.toFixed(0)})` : "no heart rate",
    ...(breathing ? [`breaths ${breathing.value.toFixed(0)}`] : []),
    ...(standbyS ? [`standby for ${lengthOf(standbyS)}`] : []),
    ...(respiration?.unreadable_s ? [`apnoea not watched for ${lengthOf(respiration.unreadable_s)}`] : []),
    ...alarms.map((alarm) => described(alarm).words),
    ...Object.keys(flags).map((flag) => flagWords(flag).words),
  ];
  return [...new Set(parts)].join(" · ");
}
