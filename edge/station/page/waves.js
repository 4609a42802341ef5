// The open bed's pulse and breathing, or why either is not drawn.
import { $, setText } from "./dom.js";
import { trace } from "./trace.js";

const GAP_MS = 400, OVERDUE_MS = 5000;
const PULSE = { node: $("#pulse-wave"), samples: "wave", spanMs: 6000, range: [-2.1, 2.1], colour: "heart" };
// The scale is fixed, so that a pause is flat and is not magnified into breaths.
const RESPIRATION = { node: $("#respiration-wave"), samples: "respirationWave", spanMs: 20000, range: [-2.5, 2.5], colour: "breathing" };
let bed, readableSince = null;

// Call it often, with the open bed and what `present` says of it.
export function showWaves(open, { vitals, why, respiration }) {
  const now = performance.now();
  readableSince = respiration.why ? null : (open === bed && readableSince) || now;
  bed = open;
  const lastAt = Math.max(readableSince ?? now, bed.respirationWave.at(-1)?.[0] ?? 0);
  const overdue = now - lastAt > OVERDUE_MS && ["Breathing is read, but its wave does not arrive", "Clinical engineering can check the broker's access rules."];
  explain(PULSE, !vitals?.heart_rate && why);
  explain(RESPIRATION, respiration.why ?? overdue);
}

export function drawWaves(now, colours) {
  for (const { node, samples, spanMs, range, colour } of [PULSE, RESPIRATION]) {
    const canvas = $("canvas", node);
    if (!bed || canvas.hidden) continue;
    const points = bed[samples].filter(([at]) => at <= now && at > now - spanMs);
    trace(canvas, points, [now - spanMs, now], range, GAP_MS, colours[colour]);
  }
}

function explain({ node }, why) {
  $("canvas", node).hidden = Boolean(why);
  setText($("p", node), why ? `${why[0]}. ${why[1]}` : "");
}
