// A stay's video: what its box is doing, and the dialogs that start, stop and delete it.
import { post } from "./api.js";
import { ask, choice, field } from "./dialog.js";
import { made } from "./dom.js";
import { RECORDING_MODES } from "./format.js";

const diskWords = (hours) => (hours === null ? "" : ` · ${hours < 0.1 ? "under 0.1" : hours} h of disk left`);

// Only the box's own word counts as recording, or as stopped. Nothing, if it neither records nor is asked to.
export function recordingWords(recording, isLive = true) {
  if (!recording) return "";
  const { state, mode, wanted, reason, hours_left: hours } = recording, age = isLive ? "" : " (last known)";
  if (state === "failed") return `✕ Recording FAILED${age}`;
  if (state === "off") return wanted ? "Recording asked for, not begun" : "";
  if (mode && !wanted) return "● Still recording: stop not confirmed";
  if (state === "paused") return `Recording paused${age}`;
  return `● Recording${mode === "clips" ? " clips" : ""}${reason ? ", frames lost" : ""}${age || diskWords(hours)}`;
}

export function askRecording(bed, name, done) {
  const now = bed.recording.wanted ?? "off", mode = choice("mode", [["off", "Nothing"], ...Object.entries(RECORDING_MODES)]);
  const consent = field("This infant's parents have consented to video", made("input", { type: "checkbox", name: "consent" }));
  mode.value = now;
  (mode.onchange = () => (consent.hidden = [now, "off"].includes(mode.value)))();
  const question = `Video of the infant in ${name}. It stays on the box. It pauses in standby, and ends at a discharge, a move or a new infant.`;
  ask(question, "Set recording", [field("Record", mode), consent], (values) => {
    if (values.mode === now) return null;
    if (values.mode === "off") return post("stop-recording", bed);
    return values.consent ? post("start-recording", bed, { mode: values.mode }) : "Without consent, nothing may be recorded.";
  }, done);
}

export function askDeleteVideo(stay, whose, done) {
  const question = `Delete all video of the stay in ${whose}? Any recording of it ends, and its readings are kept. This cannot be undone. ` +
    "A box that is off deletes its part when it returns. Copies that were taken off a box must be deleted apart.";
  ask(question, "Delete this video", [field("I am sure that this is the right stay", made("input", { type: "checkbox", name: "sure" }))],
    ({ sure }) => (sure ? post("delete-video", null, { stay }) : "Tick the box to delete it."), done);
}
