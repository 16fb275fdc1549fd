// The page's sounds. They are made here and loop by themselves, so a tab in the background keeps time.

import { button, element, setText } from "./dom.js";
import { recall, remember } from "./look.js";

const RATE_HZ = 16000;
const beats = (hz, lengthS, ...startsS) => startsS.map((startS) => [startS, hz, lengthS]);

// A note is its start, pitch and length. The more urgent an alert, the more notes it has and the sooner they return.
const TUNES = {
  low: { everyS: 20, gain: 0.35, notes: [[0, 659, 0.3], [0.35, 523, 0.3]] },
  medium: { everyS: 10, gain: 0.55, notes: beats(698, 0.22, 0, 0.35, 0.7) },
  high: { everyS: 5, gain: 0.8, notes: beats(932, 0.14, 0, 0.2, 0.4, 0.85, 1.05, 1.8, 2, 2.2, 2.65, 2.85) },
  wake: { everyS: 3, gain: 0.9, swellS: 30, notes: [523, 659, 784, 1047].map((hz, step) => [0.3 * step, hz, 1.2]) },
};

let audio = null;
let playing = { name: null };
const listeners = [];

function context() {
  if (!audio) {
    if (navigator.audioSession) navigator.audioSession.type = "playback"; // An iPhone's mute switch would silence it.
    audio = new AudioContext();
    audio.onstatechange = () => listeners.forEach((listener) => listener());
  }
  return audio;
}

// A browser allows sound only after a tap or a key, and may take that back after a call or a locked screen.
for (const gesture of ["click", "keydown", "touchend"]) addEventListener(gesture, allowSound, { capture: true });
setInterval(() => audio?.state === "interrupted" && !document.hidden && audio.resume().catch(() => {}), 1000);

// Safari's context can stay "interrupted" for good, whatever is asked of it, so a tap replaces it.
function allowSound() {
  if (audio?.state === "interrupted") {
    const { name } = playing;
    keepPlaying(null);
    audio.close().catch(() => {});
    audio = null;
    keepPlaying(name);
  }
  context().resume();
}

function synthesise({ everyS, notes }) {
  const buffer = context().createBuffer(1, everyS * RATE_HZ, RATE_HZ);
  const samples = buffer.getChannelData(0);
  for (const [startS, hz, lengthS] of notes) {
    for (let step = 0; step < lengthS * RATE_HZ; step++) {
      const [atS, phase] = [step / RATE_HZ, (2 * Math.PI * hz * step) / RATE_HZ];
      const envelope = Math.min(1, atS / 0.015) * (1 - atS / lengthS) ** 1.5;
      const wave = Math.sin(phase) + 0.35 * Math.sin(2 * phase) + 0.2 * Math.sin(3 * phase);
      samples[Math.round(startS * RATE_HZ) + step] += 0.45 * envelope * wave;
    }
  }
  return buffer;
}

function start(name, loop) {
  const { gain, swellS } = TUNES[name];
  const source = new AudioBufferSourceNode(context(), { buffer: synthesise(TUNES[name]), loop });
  const volume = new GainNode(audio, { gain });
  if (loop && swellS) volume.gain.setValueAtTime(gain / 5, audio.currentTime).linearRampToValueAtTime(gain, audio.currentTime + swellS);
  source.connect(volume).connect(audio.destination);
  source.start();
  return source;
}

export const playOnce = (name) => start(name, false);

// Repeats a tune until another, or null, is asked for.
export function keepPlaying(name) {
  if (name === playing.name) return;
  playing.source?.stop();
  playing = { name, source: name && start(name, true) };
}

// A line that shows while sound is needed and the browser has not allowed it.
export class SoundNotice {
  words = element("span");
  node = Object.assign(element("p", "banner sound", this.words, button("Allow sound", () => {})), { hidden: true, role: "alert" });

  constructor() {
    listeners.push(() => this.show(this.neededFor));
  }

  show(neededFor) {
    this.neededFor = neededFor;
    this.node.hidden = !neededFor || context().state === "running";
    setText(this.words, neededFor && `This browser has not yet allowed sound, so ${neededFor} would be silent.`);
  }
}

// Whether alerts sound on this kind of page, in this browser.
export class SoundSwitch {
  node = button("", () => this.flip());

  constructor(onChange) {
    this.onChange = onChange;
  }

  use(kind, byDefault) {
    if (this.key === `sound-${kind}`) return;
    this.key = `sound-${kind}`;
    this.show(recall(this.key) ?? byDefault);
  }

  flip() {
    this.show(remember(this.key, !this.on));
    if (this.on) playOnce("low");
    this.onChange();
  }

  show(on) {
    this.on = on;
    this.node.ariaPressed = on;
    setText(this.node, `Alert sounds ${on ? "on" : "off"}`);
  }
}
