// Every stay, and the record of one that has ended. It is apart from the ward's page, which shows only who is there now.
import { get, post, query } from "./api.js";
import { ask, field } from "./dialog.js";
import { $, cardRow, element, made, setText, tableRow } from "./dom.js";
import { bedName, dayAndMinute } from "./format.js";
import { openRecord } from "./record.js";
import { askDeleteVideo } from "./recording.js";
import { showSilent } from "./silent.js";
import { link, startSession } from "./state.js";
import { askStudyCode } from "./study.js";

const COLUMNS = ["Beds", "From", "Until", "Study code", "Video", ""];
const DELETION_CHECK_MS = 3000;
let stays = [], timer;

const bedsOf = (stay) => stay.beds.map((each) => bedName(each, new Set(stays.map((one) => one.ward)).size > 1)).join(" → ");
const nameOf = (stay) => `${bedsOf(stay)}, ${dayAndMinute(stay.started ?? stay.ended ?? link.now)} to ${stay.ended ? dayAndMinute(stay.ended) : "now"}${stay.study_code ? `, ${stay.study_code}` : ""}`;
// In a silent study the ward's page shows no alarm, so a stay that goes on is reviewed here.
const opensHere = (stay) => Boolean(stay.ended) || (link.isSilent && link.person.may_read_ended);

function video(stay) {
  const where = stay.video_on.map((each) => bedName(each)).join(", ");
  if (!where || stay.video_deleted) return where && `Still to be deleted at ${where}`;
  const remove = made("button", { type: "button", onclick: () => askDeleteVideo(stay.id, nameOf(stay), show) }, "Delete video");
  return element("div", `At ${where} `, link.person.may_act && link.person.may_read_ended ? remove : "");
}

function cells(stay) {
  const open = made("a", { className: "button", href: opensHere(stay) ? `#${query(null, { stay: stay.id })}` : `./#${query(stay)}` }, opensHere(stay) ? "Open" : "Go to bed");
  return [
    `${bedsOf(stay)}${stay.vacant ? " (measured while vacant: whose is not known)" : ""}`,
    stay.started ? dayAndMinute(stay.started) : "–",
    stay.ended ? dayAndMinute(stay.ended) : stay.vacant ? "Now" : "On the ward",
    stay.study_code ?? "–",
    video(stay),
    stay.deleted ? `Deleted ${dayAndMinute(stay.deleted)}${stay.deleted_by ? ` by ${stay.deleted_by}` : ""}` : open,
  ];
}

function showList() {
  const wanted = $("#find").value.trim().toLowerCase();
  const rows = stays.map(cells).filter((each) => each.slice(0, 4).join(" ").toLowerCase().includes(wanted));
  $("#stays tbody").replaceChildren(...(rows.length ? rows.map((each) => cardRow(COLUMNS, each)) : [tableRow(["No stay is found."])]));
}

async function show() {
  clearTimeout(timer);
  try {
    startSession(await get("session"));
    showSilent(link.isSilent);
    stays = await get("stays");
  } catch (error) {
    return setText($("#problem"), `The stays cannot be shown. ${error.message}`);
  }
  const wanted = new URLSearchParams(location.hash.slice(1)).get("stay");
  const stay = stays.find((each) => each.id === wanted && opensHere(each) && !each.deleted);
  setText($("#problem"), !link.person.may_read_ended ? "This login may not see stays that have ended." : wanted && !stay ? "That stay is no longer kept, or has not ended." : "");
  $("#stays").hidden = Boolean(stay);
  $("#stay").hidden = !stay;
  showList();
  if (stay) showStay(stay);
  else openRecord(null);
  if (!stay && stays.some((each) => each.video_deleted && each.video_on.length)) timer = setTimeout(show, DELETION_CHECK_MS);
}

async function showStay(stay) {
  setText($("#stay-name"), nameOf(stay));
  $("#study-code").hidden = !link.person.may_act;
  $("#delete").hidden = !link.person.may_act || !stay.ended;
  $("#study-code").onclick = () => askStudyCode(stay.id, stay.study_code, nameOf(stay), show);
  $("#delete").onclick = () => askDelete(stay);
  const why = await openRecord({ ...stay, started: stay.started ?? stay.ended, key: stay.id, stay: stay.id, seenStay: stay.id, isForReview: true });
  if (why) setText($("#problem"), `The record cannot be shown. ${why}`);
}

function askDelete(stay) {
  const question = `Delete the stay in ${nameOf(stay)}? Its readings, alarms, spells, log, study code and video go for good, and this cannot be undone. ` +
    "Only its beds, its dates and who deleted it are kept. What was measured while its bed was vacant is listed apart, and must be deleted apart. " +
    "Exports and backups must be renewed or purged.";
  const sure = made("input", { type: "checkbox", name: "sure" });
  ask(question, "Delete this stay", [field("I am sure that this is the right stay", sure)],
    (values) => (values.sure ? post("delete-stay", null, { stay: stay.id }, undefined, 120000) : "Tick the box to delete it."), () => (location.hash = ""));
}

$("#stays thead").append(tableRow(COLUMNS, "th"));
$("#find").oninput = showList;
addEventListener("hashchange", show);
show();
