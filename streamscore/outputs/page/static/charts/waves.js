// Waves and cues as marks on a trace: a row of bars for each kind of wave, and a line for each cue.

import { box, key, point } from "./chart.js";

const ROWS = { spindle: 0.02, slow_wave: 0.94, arousal: 0.08 };
const NAMES = { spindle: "Spindle", slow_wave: "Slow wave", arousal: "Arousal", cue: "Cue", sham: "Sham" };
const THICKNESS = 0.04;

// `from` and `to` are shares of the plot's width.
export const wavePaths = (marks) =>
  marks.map(({ kind, from, to }) => [
    `wave ${kind}`,
    kind in ROWS ? box(from, ROWS[kind], to, ROWS[kind] + THICKNESS) : `M${point(from, 0)}L${point(from, 1)}`,
  ]);

export const waveKeys = (kinds) => Object.keys(NAMES).filter((kind) => kinds.includes(kind)).map((kind) => key(`wave ${kind}`, NAMES[kind]));
