// Alarm tones, and the button that pauses them.
import { $, setData, setText } from "./dom.js";
import { RANKS } from "./wording.js";

const PAUSE_MS = 120000;
const TONES = {
  high: { hertz: 880, at: [0, 0.2, 0.4, 0.8, 1, 1.8, 2, 2.2, 2.6, 2.8], everyMs: 7000 },
  medium: { hertz: 660, at: [0, 0.35, 0.7], everyMs: 12000 },
  low: { hertz: 440, at: [0, 0.4], everyMs: 30000 },
};

const audio = new AudioContext(), button = $("#sound");
let pausedUntil = 0, nextAt = 0, lastPriority, playing;

button.onclick = () => {
  if (button.dataset.state === "blocked") return audio.resume();
  pausedUntil = button.dataset.state === "paused" ? 0 : performance.now() + PAUSE_MS;
};
for (const gesture of ["click", "keyup"]) addEventListener(gesture, () => audio.resume());

// Call it often, with the highest priority that nobody has acknowledged.
export function sound(priority) {
  const now = performance.now(), left = Math.ceil((pausedUntil - now) / 1000);
  const state = audio.state !== "running" ? "blocked" : left > 0 ? "paused" : "on";
  const countdown = `${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}`;
  const labels = { blocked: "Sound blocked: press to allow", paused: `Sound paused ${countdown}`, on: "Pause sound 2 min" };
  setText(button, labels[state]);
  setData(button, "state", state);
  button.setAttribute("aria-pressed", state === "paused");
  const wanted = state === "on" ? priority : undefined;
  if (wanted !== lastPriority) playing?.disconnect();
  if (wanted && (now >= nextAt || RANKS[wanted] > (RANKS[lastPriority] ?? 0))) {
    play(TONES[wanted]);
    nextAt = now + TONES[wanted].everyMs;
  }
  lastPriority = wanted;
}

function play({ hertz, at }) {
  const tone = new OscillatorNode(audio, { type: "triangle", frequency: hertz });
  playing = new GainNode(audio, { gain: 0 });
  for (const start of at) {
    playing.gain.setTargetAtTime(0.4, audio.currentTime + start, 0.01);
    playing.gain.setTargetAtTime(0, audio.currentTime + start + 0.13, 0.015);
  }
  tone.connect(playing).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + at.at(-1) + 0.4);
}
