// The fixed line at the top of the screen. It names the most urgent alarm, wherever the banner's rows may be.
import { reveal } from "./banner.js";
import { $, setData, setText } from "./dom.js";
import { SILENT_WORDS } from "./silent.js";
import { link } from "./state.js";
import { bedName, redWords, silentBeds, trouble, urgency } from "./wording.js";

const line = $("#urgent"), show = $("button", line), TITLE = document.title;
const counted = (count, words) => (count ? [`${count} ${words}`] : []);

export function showUrgent(views, withWard) {
  const all = views.flatMap(([bed, { alarms }]) => alarms.map((alarm) => ({ ...alarm, bed })));
  all.sort((a, b) => urgency(b) - urgency(a) || a.technical - b.technical || a.started - b.started);
  const sounding = all.filter((each) => each.active && !each.acknowledged), [first] = sounding;
  const ended = all.filter((each) => !each.active).length, quiet = all.length - sounding.length - ended;
  const rest = [...counted(ended, "ended, not acknowledged"), ...counted(quiet, "acknowledged, still on")];
  const silent = silentBeds(views), others = sounding.slice(1);
  let words = rest.length ? "Nothing sounding" : "No alarms";
  if (link.isSilent) words = SILENT_WORDS;
  else if (first) words = `${first.mark} ${bedName(first.bed, withWard)}: ${first.words}`;
  else if (trouble()) words = `⚙ Alarms not known: ${trouble()[0]}`;
  else if (silent.length && !rest.length) words = `⚙ Alarms not known: No data from ${silent.length > 1 ? `${silent.length} beds` : bedName(silent[0], withWard)}`;
  setText($("b", line), words);
  setText($("small", line), (others.length ? [`+${others.length} more${redWords(others)}`] : first ? [] : rest).join(" · "));
  line.style.setProperty("--letters", words.length);
  setData(line, "priority", first?.priority ?? (trouble() && "low"));
  show.hidden = !first;
  show.onclick = () => reveal(first);
  const title = first || trouble() || link.isSilent ? `${words} – ${TITLE}` : TITLE;
  if (document.title !== title) document.title = title;
}
