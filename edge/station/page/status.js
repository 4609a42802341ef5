// The line under the banner: what is wrong with the station, the pager or the last request.
import { $, setText } from "./dom.js";
import { timeOf } from "./format.js";
import { link } from "./state.js";
import { bedName, trouble } from "./wording.js";

const MAX_NAMED_BEDS = 3;

export function showStatus(withWard) {
  const { complaint } = link, cutOff = trouble();
  const lines = [
    complaint?.until > performance.now() && !complaint.isSettled() && complaint.words,
    cutOff && `${cutOff[0]}. ${cutOff[1]}`,
    ...pagerWords(withWard),
    !cutOff && !link.storing && "History is not being saved. Alarms still work. Call clinical engineering.",
    !cutOff && link.damaged && "The history was damaged, and some of it may be missing. Call clinical engineering.",
  ].filter(Boolean);
  $("#link").hidden = !lines.length || link.trouble === "starting";
  setText($("#link"), lines.length ? `⚙ ${lines.join(" ")}` : "");
}

function pagerWords(withWard) {
  const pages = link.pagerFailures.filter((each) => each.bed), check = link.pagerFailures.find((each) => !each.bed);
  if (!pages.length) return check ? [`The pager could not be reached at ${timeOf(check.time)}: ${check.cause}.`] : [];
  const firsts = pages.filter((each, at) => pages.findIndex(({ ward, bed }) => ward === each.ward && bed === each.bed) === at);
  const named = firsts.slice(0, MAX_NAMED_BEDS).map((each) => `${bedName(each, withWard)} at ${timeOf(each.time)}`);
  const more = firsts.length > named.length ? ` and ${firsts.length - named.length} more` : "";
  return [`Pager not reached for ${named.join(", ")}${more}: ${pages[0].cause}. Still trying.`];
}
