// Puts the page together, and keeps it up to date.
import { address, post } from "./api.js";
import { screenMaySleep, stayAwake } from "./awake.js";
import { showBanner } from "./banner.js";
import { openBed, showBed } from "./bed.js";
import { $, setText } from "./dom.js";
import { clockTime, timeOf } from "./format.js";
import { showSilent } from "./silent.js";
import { sound } from "./sound.js";
import { beds, connect, keyOf, link, watchLink } from "./state.js";
import { showStatus } from "./status.js";
import { Tile } from "./tile.js";
import { showUrgent } from "./urgent.js";
import { drawWaves, showWaves } from "./waves.js";
import { bedName, present, severalWards, trouble } from "./wording.js";

const SMALLEST_TILE = { width: 215, height: 160 }, TILE_SHAPE = 1.6, GAP = 8;
const natural = new Intl.Collator(undefined, { numeric: true }).compare;
const tiles = new Map(), inSight = new Set();
const sight = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) inSight[isIntersecting ? "add" : "delete"](target);
});
const RISES_AFTER_MS = 120000;
let open, cutOffAt = null, arranged, colours, drawnAt = 0;

function render() {
  $("#person").hidden = !link.person.name || link.person.name === "desk";
  setText($("#person"), `${link.person.name}${link.person.may_act ? "" : " (read-only)"}`);
  $("#test-page").hidden = !link.hasPager || !link.person.may_act;
  $("#stays").hidden = !link.person.may_read_ended;
  $("#log-in").hidden = !link.loginEnded;
  if (link.loginEnded) $("#confirm").close();
  $("#may-sleep").hidden = !screenMaySleep();
  setText($("#clock"), clockTime(new Date()));
  const withWard = severalWards(), views = [...beds.values()].map((bed) => [bed, present(bed)]);
  views.sort(([a], [b]) => natural(a.ward, b.ward) || natural(a.bed, b.bed));
  // First, so that no fault in drawing the rest can keep an alarm unheard or unseen.
  sound(link.isSilent ? new Map() : tones(views));
  showSilent(link.isSilent, $("#banner"));
  showUrgent(views, withWard);
  showBanner(views, withWard);
  showStatus(withWard);
  arrange(views.map(([bed]) => bed), withWard);
  for (const [bed, view] of views) tiles.get(bed.key).show(bed, view, withWard);
  if (open) {
    const view = present(open);
    showBed(Boolean(view.vitals));
    showWaves(open, view);
  }
  fit();
}

// With the station out of reach nobody is watched, and this screen must say so by itself.
function tones(views) {
  const sounding = views.flatMap(([bed, { alarms }]) =>
    alarms.filter((each) => each.active && !each.acknowledged).map((each) => [`${bed.key}/${each.id}/${each.turn}`, each.priority]));
  const cutOff = link.trouble === "server" || link.loginEnded || (link.trouble === null && !link.broker);
  cutOffAt = trouble() ? cutOffAt ?? performance.now() : null;
  const priority = performance.now() - cutOffAt > RISES_AFTER_MS ? "medium" : "low";
  return new Map([...sounding, ...(cutOff ? [[`${cutOffAt}/${priority}`, priority]] : [])]);
}

// Moves tiles only when the beds or the address change, so that the keyboard's focus stays put.
function arrange(ordered, withWard) {
  const wanted = new URLSearchParams(location.hash.slice(1)), chosen = beds.get(keyOf(wanted.get("ward"), wanted.get("bed")));
  const order = JSON.stringify([chosen?.key, ordered.map((bed) => bed.key), Boolean(link.words), link.loginEnded]);
  if (order === arranged) return;
  arranged = order;
  for (const [key, tile] of tiles) if (!beds.has(key) && tiles.delete(key)) sight.unobserve(tile.node);
  for (const bed of ordered) if (!tiles.has(bed.key)) sight.observe(tiles.set(bed.key, new Tile(bed)).get(bed.key).node);
  $("#ward").replaceChildren(...ordered.map((bed) => tiles.get(bed.key).node));
  $("#ward").hidden = Boolean(chosen);
  $("#bed").hidden = !chosen;
  $("#nobody").hidden = ordered.length > 0 || !link.words || link.loginEnded;
  setText($("#title"), ordered.length && !withWard ? `Ward ${ordered[0].ward}` : "Nurse station");
  if (chosen) {
    $("#bed-tile").replaceChildren(tiles.get(chosen.key).node);
    setText($("#bed-name"), bedName(chosen, withWard));
  }
  if (chosen !== open) {
    (chosen ? $("#bed-name") : tiles.get(open.key)?.node)?.focus();
    openBed((open = chosen));
  }
}

// The number of columns that gives the largest tiles. The page scrolls only when none fits.
function fit() {
  const covered = (parseFloat(getComputedStyle($("#top")).top) || 0) + $("#top").offsetHeight;
  document.documentElement.style.setProperty("--covered", `${covered}px`);
  const width = document.documentElement.clientWidth - GAP, height = innerHeight - covered - GAP - 1;
  const most = Math.max(1, Math.floor(width / (SMALLEST_TILE.width + GAP)));
  const options = Array.from({ length: most }, (_, less) => {
    const columns = most - less, across = width / columns - GAP;
    const row = Math.min(height / Math.ceil(tiles.size / columns) - GAP, across / 1.25);
    return { columns, row, size: Math.min(row, across / TILE_SHAPE) };
  });
  const best = options.reduce((a, b) => (b.size > a.size ? b : a));
  const { columns, row } = best.row >= SMALLEST_TILE.height ? best : { columns: most, row: Math.max(SMALLEST_TILE.height, width / most / 2.1) };
  $("#ward").style.setProperty("--columns", columns);
  $("#ward").style.setProperty("--row", `${Math.floor(row)}px`);
}

function animate(now) {
  if (now - drawnAt > 45) {
    const withTrend = Math.floor(now / 1000) !== Math.floor(drawnAt / 1000);
    for (const tile of tiles.values()) if (inSight.has(tile.node)) tile.draw(now, colours, withTrend);
    if (open) drawWaves(now, colours);
    drawnAt = now;
  }
  requestAnimationFrame(animate);
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  setText($("#theme"), theme === "dark" ? "Light" : "Dark");
  const style = getComputedStyle(document.documentElement);
  colours = Object.fromEntries(["heart", "breathing", "soft", "line"].map((name) => [name, style.getPropertyValue(`--${name}`)]));
}

function tick() {
  watchLink(render);
  render();
}

$("#theme").onclick = () => setTheme((localStorage.theme = document.documentElement.dataset.theme === "dark" ? "light" : "dark"));
$("#test-page").onclick = async () => {
  setText($("#test-result"), "Sending…");
  setText($("#test-result"), (await post("test-page")) ?? `The pager took the test page at ${timeOf(link.now)}. Check that it arrived.`);
};
$("#person").onclick = () => fetch(address(`api/switch?${new URLSearchParams({ from: link.person.name })}`)).finally(() => location.reload());
$("#log-in button").onclick = () => location.reload();
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && open && !document.querySelector("dialog[open], :popover-open")) location.hash = "";
});
for (const event of ["hashchange", "resize", "pageshow"]) addEventListener(event, tick);
for (const event of ["visibilitychange", "resume"]) document.addEventListener(event, tick);
setTheme(localStorage.theme ?? "dark");
connect(render);
stayAwake(tick);
requestAnimationFrame(animate);
