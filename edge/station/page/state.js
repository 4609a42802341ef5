// What the page knows, and whether it may still be shown.
import { address, isLoginRefused } from "./api.js";

const SERVER_SILENT_MS = 3000;
const LATE_MS = 2500;
const COMPLAINT_MS = 10000;
const CHECK_LOGIN_EVERY_MS = 3000;

export const beds = new Map();
export const link = {
  words: null, broker: true, storing: true, damaged: false, hasPager: false, pagerFailures: [], trouble: "starting", person: {}, now: 0, complaint: null,
  retentionS: Infinity, loginEnded: false, isSilent: false,
};
export const keyOf = (ward, bed) => `${ward}/${bed}`;

// Something that the nurse asked for was not done, or no answer came. It is withdrawn once `isSettled`.
export function complain(words, isSettled = () => false) {
  link.complaint = { words, isSettled, until: performance.now() + COMPLAINT_MS };
}

let source, receivedAt = performance.now(), openedAt, leastLag, loginCheckedAt = -Infinity;
let lastTick = { steady: performance.now(), wall: Date.now() };

// The station's clock, also while the station cannot be reached.
export const stationTime = () => link.now + (performance.now() - receivedAt) / 1000;

export function startSession({ words, person, retention_s: retentionS, now, silent: isSilent = false }) {
  Object.assign(link, { words, person, retentionS, now, isSilent });
}

export function connect(changed) {
  source?.close();
  source = new EventSource(address("api/events"));
  openedAt = performance.now();
  source.onerror = () => {
    link.trouble = "server";
    checkLogin(changed);
    changed();
  };
  source.onmessage = (event) => {
    const news = JSON.parse(event.data);
    if (news.login_ended) endLogin(news.login_ended);
    else if (!slept(changed)) take(news, changed);
    changed();
  };
}

// Call it often.
export function watchLink(changed) {
  const now = performance.now();
  if (link.loginEnded) return;
  if (link.person.by_proxy) checkLogin(changed);  // A proxy looks at a login only when a request begins.
  if (slept(changed) || now - receivedAt < SERVER_SILENT_MS) return;
  if (link.trouble !== "asleep" || now - openedAt > SERVER_SILENT_MS) link.trouble = "server";
  if (now - openedAt > SERVER_SILENT_MS) connect(changed);
}

async function checkLogin(changed) {
  if (performance.now() - loginCheckedAt < CHECK_LOGIN_EVERY_MS) return;
  loginCheckedAt = performance.now();
  if (!(await isLoginRefused()) || link.loginEnded) return;
  endLogin("refused");
  changed();
}

// Nothing of the ward stays on the screen.
function endLogin(why) {
  source.close();
  beds.clear();
  Object.assign(link, { trouble: why, loginEnded: true, person: {}, pagerFailures: [], complaint: null });
}

// What waited for a sleeping tab is old, so it is thrown away unread. One of the clocks stops in sleep.
function slept(changed) {
  const before = lastTick;
  lastTick = { steady: performance.now(), wall: Date.now() };
  if (Math.max(lastTick.steady - before.steady, lastTick.wall - before.wall) < SERVER_SILENT_MS) return false;
  link.trouble = "asleep";
  connect(changed);
  return true;
}

function take(news, changed) {
  const now = performance.now(), lag = now - 1000 * news.clock_s;
  leastLag = news.words ? lag : Math.min(leastLag + 0.05, lag);
  if (lag - leastLag > LATE_MS) {
    link.trouble = "server";
    return connect(changed);
  }
  if (news.words) {
    startSession(news);
    link.hasPager = news.has_pager;
    const present = new Set(news.beds.map((each) => keyOf(each.ward, each.bed)));
    for (const key of beds.keys()) if (!present.has(key)) beds.delete(key);
  }
  receivedAt = now;
  Object.assign(link, { broker: news.broker, storing: news.storing, damaged: news.damaged, pagerFailures: news.pager_failures ?? [], now: news.now, trouble: null });
  for (const view of news.beds) update(view, now - (lag - leastLag));
  for (const wave of news.waves) extend("wave", wave, now);
  for (const wave of news.respiration_waves ?? []) extend("respirationWave", wave, now);
  for (const [ward, bed] of news.gone) beds.delete(keyOf(ward, bed));
}

function update({ trend, ...view }, sentAt) {
  const key = keyOf(view.ward, view.bed);
  if (!beds.has(key)) beds.set(key, { key, trend: [], wave: [], respirationWave: [], notices: [], alarms_off: [], wanted_alarms_off: [], ignored: [] });
  const bed = beds.get(key), isNew = view.vitals?.seq !== bed.vitals?.seq;
  Object.assign(bed, view, { arrivedAt: view.age_s === null ? -Infinity : sentAt - 1000 * view.age_s });
  if (trend) bed.trend = trend.map(([age, rate]) => [sentAt - 1000 * age, rate]);
  else if (isNew && view.vitals?.heart_rate) bed.trend.push([bed.arrivedAt, view.vitals.heart_rate.value]);
  bed.trend = bed.trend.slice(-link.words.trend_s);
}

// A second's samples are laid out over the second to come, so that the wave moves evenly.
// After a burst they replace those that were laid further ahead.
function extend(name, { ward, bed: bedName, hz, samples }, now) {
  const bed = beds.get(keyOf(ward, bedName));
  if (!bed) return;
  const last = bed[name].at(-1)?.[0], start = Math.abs(last - now - 200) < 600 ? last : now + 200;
  bed[name] = [...bed[name].filter(([at]) => at <= start).slice(-220), ...samples.map((value, at) => [start + (1000 * (at + 1)) / hz, value])];
}
