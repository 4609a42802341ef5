// The two minutes around an alarm's start: rates with their intervals, both waveforms, alarms and flags.
import { choice, field } from "./dialog.js";
import { drawn, made, svg } from "./dom.js";
import { link } from "./state.js";
import { described, flagWords } from "./wording.js";

const LEFT = 34, RIGHT = 18, RATES_HEIGHT = 150, WAVE_HEIGHT = 52, TITLE_HEIGHT = 20, ROW_HEIGHT = 19, HIGHEST_RATE = 240;
const SPANS_S = [[-60, 60], [-60, -30], [-30, 0], [-15, 15], [0, 30], [30, 60]];
// The scales are fixed, so that a pause is flat and is not magnified into breaths.
const WAVES = { pulse: ["heart", "Pulse wave", 2.5], respiration: ["breathing", "Chest movement", 2.5] };
const LEGEND = [["heart", "● Heart rate /min"], ["breathing", "● Breaths /min"], ["", "Bands: 95% intervals, wider as the signal is poorer"]];

export function strip(review) {
  const picture = svg({ role: "img", "aria-label": "Rates, waveforms, alarms and flags around the alarm" });
  const span = choice("span", SPANS_S.map(([from, to], at) => [at, at ? `${from} to ${to} s` : "Both minutes"]));
  const draw = () => drawStrip(picture, review, SPANS_S[span.value]);
  span.onchange = draw;
  new ResizeObserver(() => picture.clientWidth && requestAnimationFrame(draw)).observe(span);
  const legend = made("p", { className: "legend" }, ...LEGEND.map(([className, words]) => made("span", { className }, words)));
  return made("div", { className: "strip" }, legend, picture, field("Show", span));
}

function drawStrip(picture, review, [from, to]) {
  const right = picture.clientWidth - RIGHT, isShown = (second) => second >= from && second <= to;
  const x = (second) => LEFT + ((right - LEFT) * (Math.min(to, Math.max(from, second)) - from)) / (to - from);
  const seconds = review.seconds.filter((each) => isShown(each.second)), rows = rowsOf(review);
  const wavesTop = 8 + RATES_HEIGHT, rowsTop = wavesTop + 2 * (TITLE_HEIGHT + WAVE_HEIGHT) + 6, bottom = rowsTop + ROW_HEIGHT * rows.length;
  picture.replaceChildren();
  picture.setAttribute("height", bottom + 20);
  for (let second = from; second <= to; second += (to - from) / (to - from > 30 ? 4 : 2)) {
    drawn(picture, "line", { class: second ? "rule" : "start", x1: x(second), x2: x(second), y1: 8, y2: bottom });
    drawn(picture, "text", { x: x(second), y: bottom + 16, "text-anchor": "middle" }, `${second} s`);
  }
  drawRates(picture, seconds, x, right);
  Object.entries(WAVES).forEach(([kind, [colour, title, range]], at) => {
    const top = wavesTop + TITLE_HEIGHT + at * (TITLE_HEIGHT + WAVE_HEIGHT), stretches = review.waveforms[kind];
    const y = (value) => top + (WAVE_HEIGHT * (1 - Math.max(-1, Math.min(1, value / range)))) / 2;
    drawn(picture, "text", { x: LEFT + 4, y: top - 3 }, stretches.length ? title : `${title}: none was received`);
    for (const { start_s: start, sample_rate_hz: hertz, samples } of stretches) {
      const points = samples.map((value, sample) => [start + (sample + 1) / hertz, value]).filter(([second]) => isShown(second));
      drawn(picture, "polyline", { class: colour, points: points.map(([second, value]) => `${x(second).toFixed(1)},${y(value).toFixed(1)}`).join(" ") });
    }
  });
  rows.forEach(({ words, spans, priority }, at) => {
    const y = rowsTop + ROW_HEIGHT * at;
    for (const [start, end] of spans.filter(([first, last]) => last >= from && first <= to)) {
      drawn(picture, "rect", { x: x(start), y, width: Math.max(2, x(end) - x(start)), height: ROW_HEIGHT - 3, ...(priority && { "data-priority": priority }) });
    }
    drawn(picture, "text", { class: "row", x: LEFT + 4, y: y + ROW_HEIGHT - 7 }, words);
  });
}

function drawRates(picture, seconds, x, right) {
  const y = (rate) => 8 + RATES_HEIGHT * (1 - Math.min(rate, HIGHEST_RATE) / HIGHEST_RATE);
  for (const rate of [0, 50, 100, 150, 200]) {
    drawn(picture, "line", { class: "rule", x1: LEFT, x2: right, y1: y(rate), y2: y(rate) });
    drawn(picture, "text", { x: LEFT - 6, y: y(rate) + 4, "text-anchor": "end" }, rate);
  }
  for (const vital of ["heart", "breathing"]) {
    for (const { second, [vital]: rate, [`${vital}_low`]: low, [`${vital}_high`]: high } of seconds.filter((each) => each[vital])) {
      const [left, width] = [x(second - 0.5), x(second + 0.5) - x(second - 0.5)];
      if (high) drawn(picture, "rect", { class: `band ${vital}`, x: left, y: y(high), width, height: y(low) - y(high) });
      drawn(picture, "circle", { class: vital, cx: x(second), cy: y(rate), r: 1.9 });
    }
  }
}

// One for each alarm, and one for each thing that the box said of its signals.
function rowsOf({ episodes, seconds }) {
  const said = new Map(), breathingWords = (flag) => (Object.hasOwn(link.words.respiration_flags, flag) ? link.words.respiration_flags[flag] : flagWords(flag)).words;
  for (const { second, flags, respiration, respiration_flags: reasons } of seconds) {
    for (const words of new Set([
      ...(flags ?? []).map((flag) => `Heart: ${flagWords(flag).words}`),
      ...(respiration === "paused" ? ["Breathing paused"] : []),
      ...(reasons ?? []).map((flag) => `Breathing: ${breathingWords(flag)}`),
    ])) {
      const spans = said.get(words) ?? said.set(words, []).get(words);
      if (spans.at(-1)?.[1] >= second - 1) spans.at(-1)[1] = second;
      else spans.push([second - 1, second]);
    }
  }
  const alarms = episodes.map(described).map(({ mark, words, priority, start_s: start, end_s: end }) => ({ words: `${mark} ${words}`, priority, spans: [[start, end]] }));
  return [...alarms, ...[...said].map(([words, spans]) => ({ words, spans }))];
}
