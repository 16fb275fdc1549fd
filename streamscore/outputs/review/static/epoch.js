// The 30 s of one epoch. Its scale changes only on request, so that sizes can be compared between epochs.

import { chart, drawing, key, point } from "../charts/chart.js";
import { decodeBytes } from "../charts/series.js";
import { waveKeys, wavePaths } from "../charts/waves.js";
import { element, percent, styled } from "../shared/dom.js";

export const EPOCH_S = 30;
export const RANGES_UV = [25, 50, 100, 150, 250, 500, 1000];
const STEPS_PER_UV = 10;
const LOST = -32768;
const SLOW_WAVE_UV = 75;

// `samples` is null while they are on their way.
export function epochChart(samples, { lead, rangeUv, marks = [] }) {
  const steps = new Int16Array(decodeBytes(samples ?? "").buffer);
  const height = (uv) => 0.5 - uv / rangeUv / 2;
  let path = "";
  steps.forEach((step, index) => {
    const pen = index && steps[index - 1] !== LOST ? "L" : "M";
    if (step !== LOST) path += pen + point(index / steps.length, height(step / STEPS_PER_UV));
  });
  const seconds = Array.from({ length: EPOCH_S + 1 }, (_, second) => second);
  const upright = seconds.map((second) => `M${point(second / EPOCH_S, 0)}L${point(second / EPOCH_S, 1)}`);
  const level = (uv) => `M${point(0, height(uv))}L${point(1, height(uv))}`;
  const label = (second) => styled(element("span", "", `${second} s`), { left: percent(second / EPOCH_S) });
  return [
    chart({
      name: "trace",
      title: `${lead}, µV`,
      keys: [...waveKeys(marks.map(({ kind }) => kind)), key("held", `${SLOW_WAVE_UV} µV, the least size of a slow wave`)],
      labels: [[0, `+${rangeUv}`], [0.5, "0"], [1, `−${rangeUv}`]],
      layers: [
        drawing([["grid", upright.join("")], ["slow-wave", level(SLOW_WAVE_UV / 2) + level(-SLOW_WAVE_UV / 2)], ...wavePaths(marks), ["eeg", path]]),
      ],
    }),
    element("div", "times", ...seconds.filter((second) => second % 5 === 0 && second < EPOCH_S).map(label)),
  ];
}
