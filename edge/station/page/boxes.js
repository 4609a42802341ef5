// Every box's release, back end and health, for the clinical engineer.
import { get } from "./api.js";
import { $, tableRow } from "./dom.js";
import { boxFacts } from "./wording.js";

const COLUMNS = ["State", "Software", "Camera", "Temperature", "Memory", "Waiting to send", "Problem"];

function row(box) {
  const facts = boxFacts(box), under = (column) => facts.filter(([name]) => name === column).map(([, value]) => value).join(" ");
  return tableRow([`${box.ward} / ${box.bed}`, ...COLUMNS.map(under)]);
}

async function show() {
  $("tbody").replaceChildren(...await get("boxes").then((boxes) => boxes.map(row), () => [tableRow(["The station is not reachable."])]));
}

$("thead").append(tableRow(["Bed", ...COLUMNS], "th"));
setInterval(show, 5000);
show();
