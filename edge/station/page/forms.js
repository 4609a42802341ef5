// The dialogs that change a bed: limits, alarms on or off, standby, admission and moves.
import { post } from "./api.js";
import { $, element, made, setText } from "./dom.js";
import { VITALS } from "./format.js";
import { beds, complain, link } from "./state.js";
import { bedName, severalWards } from "./wording.js";

const LIMITS = {
  severe_bradycardia_bpm: "Heart, red below", bradycardia_bpm: "Heart, yellow below", tachycardia_bpm: "Heart, yellow above",
  severe_tachycardia_bpm: "Heart, red above", apnoea_s: "Apnoea after, s", no_reading_s: "No reading after, s",
  no_respiration_s: "Cannot read breathing after, s",
};
const COVERS = { heart: "rate low or high, pulse lost, no reading", respiration: "apnoea, cannot read breathing" };
// A list, and not free text, so that no infant's name is ever typed in.
const REASONS = ["Skin-to-skin care", "Feeding", "Procedure", "Bath", "Out of the unit", "Cot not in use"];
const OFF_REASONS = ["Cannot be read", "On another monitor", "Ventilated or oscillated", "Comfort care", "Other"];
const MINUTES = [15, 30, 60, 120, 240, 720, 1440];

const dialog = $("#confirm");
const field = (words, input) => element("label", element("span", words), input);
const choice = (name, options) => made("select", { name }, ...options.map(([value, words]) => made("option", { value }, words)));

// `act` gets the form's values, and gives why it failed or nothing.
export function ask(question, yes, fields, act, done) {
  setText($("#question"), question);
  setText($("#yes"), yes);
  setText($("#refusal"), "");
  $("#fields").replaceChildren(...fields);
  $("form", dialog).onsubmit = async (event) => {
    event.preventDefault();
    const why = await act(Object.fromEntries(new FormData(event.target)));
    if (why) return setText($("#refusal"), why);
    dialog.close();
    done();
  };
  dialog.showModal();
}

export function addForms(current, done) {
  const on = (id, open) => ($(id).onclick = () => open(current(), bedName(current(), severalWards())));
  on("#limits", (bed, name) => {
    const now = { ...bed.limits, ...bed.wanted_limits };
    const offered = Object.entries(LIMITS).filter(([key]) => !bed.limits || key in bed.limits);
    const inputs = offered.map(([key, words]) => {
      const [min, max] = link.words.bounds[key];
      return field(`${words} (${min}–${max})`, made("input", { type: "number", name: key, step: "any", value: now[key] ?? "" }));
    });
    ask(`Alarm limits for ${name}`, "Set limits", inputs, (values) => {
      const changed = Object.entries(values).filter(([key, value]) => value !== "" && Number(value) !== now[key]);
      // After a change that failed, setting them as they are says that they have been checked.
      if (!changed.length && bed.failure && values.apnoea_s) changed.push(["apnoea_s", values.apnoea_s]);
      return changed.length && post("limits", bed, {}, Object.fromEntries(changed.map(([key, value]) => [key, Number(value)])));
    }, done);
  });
  on("#switch-alarms", (bed, name) => {
    const off = [...bed.wanted_alarms_off, ...(bed.control === "confirmed" ? bed.alarms_off : [])];
    const fields = Object.entries(VITALS).map(([vital, words]) => {
      const input = choice(vital, [["on", "On"], ["off", "Off"]]);
      input.value = off.includes(vital) ? "off" : "on";
      return field(element("span", element("b", `${words} alarms`), element("small", COVERS[vital])), input);
    });
    fields.push(field("Reason for off", choice("reason", OFF_REASONS.map((each) => [each, each]))));
    const question = `Alarms for ${name}. Those that are off stay off until they are switched on, or the infant is discharged or a new one comes. Measuring goes on.`;
    ask(question, "Set alarms", fields, async ({ reason, ...wanted }) => {
      for (const [vital, state] of Object.entries(wanted).filter(([each, state]) => (state === "off") !== off.includes(each))) {
        const why = await post(`alarms-${state}`, bed, { vital, ...(state === "off" && { reason }) });
        if (why) return why;
      }
    }, done);
  });
  on("#standby", (bed, name) => {
    if (bed.standby || bed.wanted_standby) return post("resume", bed).then((why) => (why ? complain(`Standby goes on. ${why}`) : done()));
    const lengths = MINUTES.map((each) => [each, each < 60 ? `${each} min` : `${each / 60} h`]);
    const fields = [field("Reason", choice("reason", REASONS.map((each) => [each, each]))), field("For at most", choice("minutes", lengths))];
    const question = `Stand ${name} by? No alarm is raised until the time is up, or the infant has left and is measured again.`;
    ask(question, "Start standby", fields, (values) => post("standby", bed, values), done);
  });
  on("#move", (bed, name) => {
    const others = [...beds.values()].filter((each) => each !== bed);
    others.sort((a, b) => a.key.localeCompare(b.key, undefined, { numeric: true }));
    const target = choice("to", others.map((each, at) => [at, bedName(each, severalWards())]));
    const swaps = made("input", { type: "checkbox", name: "swap" }), warning = element("b");
    const warn = () => {
      const unable = [others[target.value], swaps.checked && bed].filter((each) => each?.control === "unsupported");
      setText(warning, unable.map((each) => `Limits and alarms that are off do NOT go to ${bedName(each, severalWards())}: its box's release uses only its own.`).join(" "));
    };
    warning.setAttribute("role", "alert");
    (target.onchange = swaps.onchange = warn)();
    const fields = [field("To", target), field("The infant there comes here", swaps), warning];
    const question = `Move the infant in ${name}? Its history, its limits and any alarms that are off go along, and take the place of those in the other bed. A bed that is left vacant keeps its limits until its cot is seen empty.`;
    ask(question, "Move infant", fields, ({ to, swap }) =>
      others[to] ? post("move", bed, { to_ward: others[to].ward, to_bed: others[to].bed, swap: Boolean(swap) }) : "There is no other bed.", done);
  });
  const confirmed = (id, question, yes, action) => on(id, (bed, name) => ask(question(name), yes, [], () => post(action, bed), done));
  confirmed("#afresh", (name) => `Has a new infant taken ${name}? Its alarms end, its limits go back to the box's own, alarms that were off are on again, and all that went before is hidden.`, "Begin afresh", "new-infant");
  confirmed("#discharge", (name) => `Has the infant in ${name} gone? Its history is hidden, so print its report first. The bed is then vacant. An infant who is measured there still alarms, and the limits stay until the cot is seen empty.`, "Discharge infant", "discharge");
  confirmed("#monitor", (name) => `Monitor ${name} again, with the record that it has had since it became vacant? Its equipment alarms come back on.`, "Monitor this bed", "resume");
  confirmed("#forget", (name) => `Remove ${name} from the ward? It comes back, empty, if its box connects again.`, "Remove", "forget");
  $("#no").onclick = () => dialog.close();
}
