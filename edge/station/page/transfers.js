// The dialogs that change who is in a bed. Each says what will happen to every infant that it touches.
import { get, post, seen } from "./api.js";
import { ask, choice, field } from "./dialog.js";
import { element, made, setText } from "./dom.js";
import { timeOf } from "./format.js";
import { beds, complain } from "./state.js";
import { askStudyCode } from "./study.js";
import { bedName, severalWards } from "./wording.js";

const KEPT = "is kept under Stays";
const UNDONE = {
  admitted: ["new infant", "the infant who was here before is still here"],
  discharged: ["discharge", "the infant never left"],
  moved: ["move", "no infant was in fact moved"],
};
const nameOf = (bed) => bedName(bed, severalWards());
const occupancy = (bed) => (bed.stay ? "occupied" : bed.unknown_infant ? "vacant, but an infant is measured" : "vacant");
export const undoWords = (undo) => `Undo ${UNDONE[undo.cause][0]}`;

export function addTransferForms(on, done) {
  const confirmed = (id, question, yes, action) => on(id, (bed, name) => ask(question(name, bed), yes, [], () => post(action, bed), done));
  on("#move", (bed, name) => askMove(bed, name, done));
  confirmed("#afresh", (name, bed) =>
    `${bed.stay ? `${name} is occupied. Has a new infant taken it? The stay of the one before ends, and its record ${KEPT}.` : `Has a new infant taken ${name}? Its record begins now.`} ` +
    "The bed's alarms end, its limits go back to the box's own, and alarms that were off are on again.", "Begin afresh", "new-infant");
  confirmed("#discharge", (name) =>
    `Has the infant in ${name} gone? Its stay ends, and its record ${KEPT}. The bed is then vacant. ` +
    "An infant who is measured there still alarms, and the limits stay until the cot is seen empty.", "Discharge infant", "discharge");
  confirmed("#monitor", (name) =>
    `Monitor ${name} again, with the limits that it has? Its equipment alarms come back on. The record begins when the cot was last seen empty, or else now. ` +
    "If the infant who was here never left, use Undo.", "Monitor this bed", "resume");
  confirmed("#forget", (name) => `Remove ${name} from the ward? Any stay in it ends, and its record ${KEPT}. It comes back, empty, if its box connects again.`, "Remove", "forget");
  on("#undo", (bed) => {
    const { id, cause, time } = bed.undo, [act, condition] = UNDONE[cause];
    const names = bed.undo.beds.map(([ward, name]) => nameOf({ ward, bed: name })).join(" and ");
    const question = `Undo the ${act} that was recorded at ${timeOf(time)} for ${names}? Do so only if ${condition}. ` +
      "What has been measured since goes to the infant who was in the bed before, whose limits and unacknowledged alarms come back." +
      (bed.recording?.on_request ? ` Any recording ends${cause === "admitted" ? ", and video of the new stay is deleted" : ""}.` : "");
    ask(question, "Undo it", [], () => post("undo", bed, { act: id }), done);
  });
  on("#study-code", async (bed, name) => {
    const stays = await get("stays").catch((error) => complain(`The study code cannot be shown. ${error.message}`));
    if (stays) askStudyCode(bed.stay, stays.find((each) => each.id === bed.stay)?.study_code, `the infant in ${name}`, done);
  });
}

function askMove(bed, name, done) {
  const others = [...beds.values()].filter((each) => each.key !== bed.key).map(seen);
  others.sort((a, b) => Boolean(a.stay) - Boolean(b.stay) || a.key.localeCompare(b.key, undefined, { numeric: true }));
  const target = choice("to", others.map((each, at) => [at, `${nameOf(each)} (${occupancy(each)})`]));
  const [swaps, replaces] = ["swap", "replace"].map((value) => made("input", { type: "radio", name: "theirs", value }));
  const theirs = element("div", field("The infant there comes here", swaps), field("The infant there has left: end its stay", replaces));
  const outcome = made("p", { id: "outcome" }), warning = element("b");
  const explain = () => {
    const other = others[target.value];
    theirs.hidden = !other?.stay;
    if (!other) return;
    const video = [bed, other].some((each) => each.recording?.wanted) ? " Recording in both beds ends." : "";
    const result = !other.stay ? `${name} becomes vacant.`
      : swaps.checked ? `The infant in ${nameOf(other)} comes to ${name}, with its own.`
      : replaces.checked ? `The stay of the infant in ${nameOf(other)} ends, and its record ${KEPT}. ${name} becomes vacant.`
      : `${nameOf(other)} is occupied: say what has become of that infant.`;
    setText(outcome, `This infant goes to ${nameOf(other)} with its record, limits, standby, alarms that are off and unacknowledged alarms. ${result}${video}`);
    const unable = [other, other.stay && swaps.checked && bed].filter((each) => each?.control === "unsupported");
    setText(warning, unable.map((each) => `Limits, standby and alarms that are off do NOT go to ${nameOf(each)}: its box's release uses only its own.`).join(" "));
  };
  outcome.setAttribute("role", "status");
  warning.setAttribute("role", "alert");
  target.onchange = () => {
    swaps.checked = replaces.checked = false;
    explain();
  };
  (theirs.onchange = explain)();
  ask(`Move the infant in ${name}?`, "Move infant", [field("To", target), theirs, outcome, warning], ({ to, theirs: chosen }) => {
    const other = others[to];
    if (!other) return "There is no other bed.";
    if (other.stay && !chosen) return `${nameOf(other)} is occupied. Say whether that infant comes here or has left.`;
    return post("move", bed, { to_ward: other.ward, to_bed: other.bed, to_stay: other.stay ?? "", ...(other.stay && { [chosen]: true }) });
  }, done);
}
