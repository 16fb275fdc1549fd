// The live trace. It sweeps as on a monitor: what is drawn stands still, and a gap marks the present.

import { chart, drawing, point } from "./chart.js";
import { decodeBytes } from "./series.js";
import { waveKeys, wavePaths } from "./waves.js";

const RANGES_UV = [50, 100, 200, 500, 1000];
const STEPS_PER_UV = 10;
const LOST = -32768;
const ERASED_SAMPLES = 25;
const SHRINK_AFTER_MS = 20000;

export class Trace {
  rangeUv = 100;
  neededAt = 0;
  kinds = new Set();

  // A blink may leave the plot, and the range shrinks only slowly, so that the scale seldom jumps.
  fit(steps) {
    const sizes = steps.filter((step) => step !== LOST).map(Math.abs).sort();
    if (!sizes.length) return;
    const sizeUv = sizes[Math.floor(0.97 * sizes.length)] / STEPS_PER_UV;
    const neededUv = RANGES_UV.find((range) => range >= 1.2 * sizeUv) ?? RANGES_UV.at(-1);
    if (neededUv >= this.rangeUv || Date.now() - this.neededAt > SHRINK_AFTER_MS) {
      [this.rangeUv, this.neededAt] = [neededUv, Date.now()];
    }
  }

  sweep({ end, samples }) {
    const steps = new Int16Array(decodeBytes(samples).buffer);
    this.fit(steps);
    let path = "";
    for (let index = ERASED_SAMPLES; index < steps.length; index++) {
      if (steps[index] === LOST) continue;
      const column = (end + index) % steps.length;
      const joined = index > ERASED_SAMPLES && column > 0 && steps[index - 1] !== LOST;
      const y = 0.5 - steps[index] / STEPS_PER_UV / this.rangeUv / 2;
      path += (joined ? "L" : "M") + point(column / steps.length, y);
    }
    return path;
  }

  // A mark moves with the sweep, and is drawn twice so that one on the plot's edge shows on both sides.
  marks({ end, samples, marks = [] }) {
    const length = decodeBytes(samples).length / 2;
    const [turn, erased] = [(end % length) / length, ERASED_SAMPLES / length];
    for (const { kind } of marks) this.kinds.add(kind);
    return marks
      .filter(({ to }) => to > erased)
      .flatMap(({ kind, from, to }) => [turn, turn - 1].map((by) => ({ kind, from: Math.max(from, erased) + by, to: to + by })));
  }

  chart(trace, lead = null) {
    const path = trace ? this.sweep(trace) : "";
    const marks = trace ? this.marks(trace) : [];
    const seconds = Array.from({ length: 11 }, (_, second) => `M${point(second / 10, 0)}L${point(second / 10, 1)}`);
    return chart({
      name: "trace",
      title: `${lead ?? "EEG"}, µV`,
      keys: [...waveKeys([...this.kinds]), "10 s"],
      labels: [[0, `+${this.rangeUv}`], [0.5, "0"], [1, `−${this.rangeUv}`]],
      layers: [drawing([["grid", seconds.join("")], ...wavePaths(marks), ["eeg", path]])],
    });
  }
}
