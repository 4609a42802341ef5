// The dialogs that change a bed's settings: limits, alarms on or off, and standby.
import { post, seen } from "./api.js";
import { ask, choice, field } from "./dialog.js";
import { $, element, made } from "./dom.js";
import { LIMITS, VITALS } from "./format.js";
import { askRecording } from "./recording.js";
import { complain, link } from "./state.js";
import { addTransferForms } from "./transfers.js";
import { bedName, severalWards } from "./wording.js";

const COVERS = { heart: "rate low or high, pulse lost, cannot read heart rate", respiration: "apnoea, cannot read breathing" };
// A list, and not free text, so that no infant's name is ever typed in.
const REASONS = ["Skin-to-skin care", "Feeding", "Procedure", "Bath", "Out of the unit", "Cot not in use"];
const OFF_REASONS = ["Cannot be read", "On another monitor", "Ventilated or oscillated", "Comfort care", "Other"];
const MINUTES = [15, 30, 60, 120, 240, 720, 1440];

export function addForms(current, done) {
  // Each dialog gets the bed as it was when it opened, so that it can act on no other infant.
  const on = (id, open) => ($(id).onclick = () => open(seen(current()), bedName(current(), severalWards())));
  on("#limits", (bed, name) => {
    const now = { ...bed.limits, ...bed.wanted_limits };
    const offered = Object.entries(LIMITS).filter(([key]) => !bed.limits || key in bed.limits);
    const inputs = offered.map(([key, words]) => {
      const [min, max] = link.words.bounds[key];
      return field(`${words} (${min}–${max})`, made("input", { type: "number", name: key, step: "any", value: now[key] ?? "" }));
    });
    ask(`Alarm limits for ${name}`, "Set limits", inputs, (values) => {
      const emptied = Object.keys(values).find((key) => values[key] === "" && key in now);
      if (emptied) return `${emptied} is empty. Type a number; it is ${now[emptied]} now.`;
      const given = Object.entries(values).filter(([, value]) => value !== "");
      if (!given.length) return "No limit is filled in.";
      const changed = given.filter(([key, value]) => Number(value) !== now[key]);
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
  on("#recording", (bed, name) => askRecording(bed, name, done));
  addTransferForms(on, done);
}
