// Every box's release, back end and health, for the clinical engineer.
import { get } from "./api.js";
import { $, cardRow, tableRow } from "./dom.js";
import { askSilent } from "./silent.js";
import { boxFacts } from "./wording.js";

const COLUMNS = ["State", "Software", "Camera", "Temperature", "Memory", "Video", "Waiting to send", "Problem"];

function row(box) {
  const facts = boxFacts(box), under = (column) => facts.filter(([name]) => name === column).map(([, value]) => value).join(" ");
  return cardRow(["Bed", ...COLUMNS], [`${box.ward} / ${box.bed}`, ...COLUMNS.map(under)]);
}

async function show() {
  askSilent();
  $("tbody").replaceChildren(...await get("boxes").then((boxes) => boxes.map(row), (error) => [tableRow([error instanceof TypeError ? "The station is not reachable." : error.message])]));
}

$("thead").append(tableRow(["Bed", ...COLUMNS], "th"));
setInterval(show, 5000);
show();
