// The view of one bed: its acts, its box, and the record of the infant who is in it.
import { get } from "./api.js";
import { acknowledge } from "./banner.js";
import { $, element, setText } from "./dom.js";
import { addForms } from "./forms.js";
import { openRecord, refresh } from "./record.js";
import { link } from "./state.js";
import { undoWords } from "./transfers.js";
import { boxFacts, controlWords } from "./wording.js";

let bed = null, stay;

export function openBed(chosen) {
  [bed, stay] = [chosen, chosen?.stay];
  $("#box dl").replaceChildren();
  openRecord(chosen, showBox);
}

// What comes with the live stream. Call it often.
export function showBed(isLive) {
  if (bed.stay !== stay) openBed(bed);  // No part of the last infant's record may stay in sight.
  for (const button of document.querySelectorAll("#bed .act")) button.hidden = !link.person.may_act;
  $("#forget").hidden ||= isLive;
  $("#monitor").hidden ||= bed.mode !== "vacant" || Boolean(bed.wanted_standby);
  $("#study-code").hidden ||= !bed.stay;
  $("#recording").hidden ||= !bed.stay || !bed.recording?.on_request;
  for (const id of ["#move", "#discharge"]) $(id).hidden ||= !bed.stay && !bed.unknown_infant;
  $("#undo").hidden ||= !bed.undo;
  if (bed.undo) setText($("#undo"), undoWords(bed.undo));
  setText($("#standby"), bed.standby || bed.wanted_standby ? "End standby" : "Standby");
  setText($("#control"), controlWords(bed));
  const waiting = bed.alarms.filter((each) => !each.acknowledged).map((each) => ({ ...each, bed }));
  $("#acknowledge-log").hidden ||= !waiting.length;
  setText($("#acknowledge-log"), `Acknowledge ${waiting.length}`);
  $("#acknowledge-log").onclick = () => acknowledge(waiting).then(refresh);
}

async function showBox() {
  const asked = bed, box = await get("box", bed).catch(() => null);  // The line at the top of the page says why it failed.
  if (asked === bed) $("#box dl").replaceChildren(...(box ? boxFacts(box) : []).flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
}

addForms(() => bed, refresh);
