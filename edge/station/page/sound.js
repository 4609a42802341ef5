// Alarm tones, their test and volume, and the button that pauses them.
import { $, setData, setText } from "./dom.js";
import { RANKS } from "./wording.js";

const PAUSE_MS = 120000;
export const TONES = {
  high: { hertz: 784, at: [0, 0.2, 0.4, 0.8, 1, 1.8, 2, 2.2, 2.6, 2.8], everyMs: 7000 },
  medium: { hertz: 587, at: [0, 0.35, 0.7], everyMs: 12000 },
  low: { hertz: 440, at: [0, 0.4], everyMs: 30000 },
};

// IEC 60601-1-8 asks for at least four harmonics from 300 to 4000 Hz, within 15 dB of the fundamental.
const HARMONICS = [0, 1, 0.6, 0.5, 0.4, 0.3];

const audio = new AudioContext(), button = $("#sound"), volume = $("#volume");
let pausedUntil = 0, nextAt = 0, paused = new Set(), sounding = new Map(), played = new Set(), lastPriority, playing;

button.onclick = () => {
  if (button.dataset.state === "blocked") return audio.resume();
  const resumes = button.dataset.state === "paused";
  [pausedUntil, paused] = resumes ? [0, new Set()] : [performance.now() + PAUSE_MS, new Set(sounding.keys())];
};
$("#test").onclick = () => audio.resume().then(() => play(TONES.high));
volume.value = localStorage.volume ?? volume.value;  // The slider's own least value is the floor.
volume.onchange = () => {
  localStorage.volume = volume.value;
  play(TONES.low);
};
for (const gesture of ["click", "keyup"]) addEventListener(gesture, () => audio.resume());

// Call it often, with the priority of each alarm that wants a tone. One that is new, or worse, has a new key.
export function sound(alarms) {
  const now = performance.now(), left = Math.ceil((pausedUntil - now) / 1000);
  paused = new Set(left > 0 ? [...paused].filter((key) => alarms.has(key)) : []);
  sounding = alarms;
  const audible = [...alarms].filter(([key]) => !paused.has(key));
  const [priority] = audible.map(([, each]) => each).sort((a, b) => RANKS[b] - RANKS[a]);
  const state = audio.state !== "running" ? "blocked" : paused.size && !priority ? "paused" : "on";
  const countdown = `${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}`;
  const labels = { blocked: "Sound blocked: press to allow", paused: `Sound paused ${countdown}`, on: "Pause sound 2 min" };
  setText(button, labels[state]);
  setData(button, "state", state);
  button.classList.toggle("idle", state === "on" && !priority);
  button.setAttribute("aria-pressed", state === "paused");
  const wanted = state === "on" ? priority : undefined;
  const isNew = audible.some(([key, each]) => each === wanted && !played.has(key));
  if (wanted !== lastPriority) playing?.disconnect();
  if (wanted && (now >= nextAt || isNew || RANKS[wanted] > (RANKS[lastPriority] ?? 0))) {
    play(TONES[wanted]);
    nextAt = now + TONES[wanted].everyMs;
  }
  setData(button, "tone", wanted);
  [lastPriority, played] = [wanted, new Set(audible.map(([key]) => key))];
}

export const voice = (context, frequency) => new OscillatorNode(context, { periodicWave: new PeriodicWave(context, { imag: HARMONICS }), frequency });

function play({ hertz, at }) {
  const tone = voice(audio, hertz);
  playing?.disconnect();
  playing = new GainNode(audio, { gain: 0 });
  for (const start of at) {
    playing.gain.setTargetAtTime(0.008 * volume.value, audio.currentTime + start, 0.01);
    playing.gain.setTargetAtTime(0, audio.currentTime + start + 0.13, 0.015);
  }
  tone.connect(playing).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + at.at(-1) + 0.4);
}
