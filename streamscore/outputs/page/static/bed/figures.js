// The row of figures under the charts.

import { clockOf } from "../charts/chart.js";
import { element } from "../shared/dom.js";
import { duration, NO_VALUE, STAGES } from "../shared/words.js";

const figure = (label, value, mark = null) =>
  element("div", "figure", element("dt", "", mark, label), element("dd", "", value));

// A bed that was joined in mid-night, or has run for days, has totals from `totals.from_s` on.
export function sleepFigures(totals, about, isPast) {
  if (!totals) return [];
  const stages = STAGES.filter(({ name }) => name !== "S" && name in totals.stage_min);
  return [
    figure(totals.from_s ? `Sleep since ${clockOf(about, totals.from_s)}` : isPast ? "Slept" : "Asleep so far", duration(totals.total_sleep_min)),
    ...(totals.sleep_outside_lights_min >= 1 ? [figure("Also, with the lights on", duration(totals.sleep_outside_lights_min))] : []),
    figure("Fell asleep after", duration(totals.from_s ? null : totals.sleep_latency_min)),
    figure("Awakenings", String(totals.awakenings)),
    ...stages.map(({ name, label }) => figure(label, duration(totals.stage_min[name]), element("i", `stage-${name}`))),
    figure("Unscorable", duration(totals.unscorable_min), element("i", "unscorable")),
  ];
}

export function depthFigures(present) {
  const shown = (name, digits, unit = "") =>
    present[name] == null ? NO_VALUE : present[name].toFixed(digits).replace("-", "−") + unit;
  return [
    figure("Suppression ratio", shown("suppression_ratio", 0, "%")),
    figure("Bursts a minute", shown("bursts_per_min", 0)),
    figure("Spectral edge", shown("sef95_hz", 1, " Hz")),
    figure("Median frequency", shown("median_frequency_hz", 1, " Hz")),
    figure("Alpha power", shown("alpha_power_db", 0, " dB")),
    figure("Total power", shown("total_power_db", 0, " dB")),
    figure("Beta ratio", shown("beta_ratio", 2)),
    figure("Muscle activity", shown("emg_db", 0, " dB")),
  ];
}
