// One night: in plain words, and as a bar on a clock axis.

import { box, drawing, TimeAxis, timeLabels } from "../charts/chart.js";
import { hypnogram } from "../charts/hypnogram.js";
import { Series } from "../charts/series.js";
import { address, element, link, percent, styled } from "../shared/dom.js";
import { duration, NO_VALUE, sentence, STAGES } from "../shared/words.js";
import { secondsInto, shortDate, timeOf } from "./calendar.js";
import { clockAt } from "./corrections.js";

const EPOCH_S = 30;
const NOTABLE_MIN = 5;
const TIMES = { 1: "once", 2: "twice" };
const RANGES = [
  ["sleep_efficiency_percent", "Asleep for", (percent) => `${percent.toFixed(0)}%`],
  ["sleep_latency_min", "Fell asleep after", duration],
  ["wake_after_sleep_onset_min", "Awake after that", duration],
  ["awakenings", "Awakenings", (count) => count.toFixed(0)],
  ["N3", "Deep sleep", duration],
  ["REM", "REM sleep", duration],
];

const spoken = (minutes) => (minutes < 60 ? duration(minutes) : `${duration(minutes)} min`);
const anyScored = (night) => night.coverage_percent > 0;
export const spanOf = (night) => [night.started_at, night.ended_at].map((moment) => secondsInto(night.date, moment));

function headline({ total_sleep_min, poor_coverage, in_progress }) {
  if (!total_sleep_min) return in_progress ? "No sleep so far." : "No sleep was recorded.";
  if (poor_coverage) return `${spoken(total_sleep_min)} of sleep were recorded.`;
  return in_progress ? `You have slept ${spoken(total_sleep_min)}.` : `You slept ${spoken(total_sleep_min)}.`;
}

// The figures count from lights off to lights on, where those were noted.
function timeInBed(night) {
  const lengthS = night.hypnogram.length * EPOCH_S;
  const [from, to] = [night.lights_off_s ?? 0, night.lights_on_s ?? lengthS].map((seconds) => clockAt(night, seconds));
  return `In bed from ${from}${night.lights_off_s == null ? "" : " (lights off)"} to ${to}${night.lights_on_s == null ? "" : " (lights on)"}`;
}

// One range stands by the headline, and the others are a tap away.
function ranges({ margins, poor_coverage, in_progress, total_sleep_min }) {
  if (!margins?.total_sleep_min || poor_coverage || in_progress || !total_sleep_min) return null;
  const known = { ...margins, ...margins.stage_min };
  const span = (key, words) => known[key].map((value) => words(value)).join(" to ");
  const rows = RANGES.filter(([key]) => known[key]).map(([key, title, words]) => element("p", "", element("span", "", title), element("span", "", span(key, words))));
  const basis = "The ranges held the scorers' value on 9 of 10 nights of clinical signal. On a headband the error may be larger.";
  return element("details", "more ranges", element("summary", "", `Likely ${span("total_sleep_min", duration)}`), ...rows, element("p", "aside", basis));
}

function story(night) {
  const { sleep_latency_min: latency, awakenings, stage_min, sleep_efficiency_percent: efficiency } = night;
  const inBed = timeInBed(night);
  if (night.poor_coverage || !night.total_sleep_min) return `${inBed}.`;
  const isAllRecorded = (night.lights_off_s ?? 0) > -60 && (night.lights_on_s ?? 0) < night.hypnogram.length * EPOCH_S + 60 && !night.break_min;
  const woke = awakenings ? `woke ${TIMES[awakenings] ?? `${awakenings} times`}` : "slept through";
  return [
    `${inBed}, and asleep for ${efficiency.toFixed(0)}% of ${isAllRecorded ? "that time" : "the recorded time"}.`,
    `You fell asleep ${latency < 1 ? "at once" : `after ${spoken(latency)}`} and ${woke}.`,
    "N3" in stage_min ? `You had ${spoken(stage_min.N3)} of deep sleep and ${spoken(stage_min.REM)} of REM sleep.` : "",
    night.break_min ? `Nothing was recorded for ${spoken(night.break_min)} in between.` : "",
    night.sleep_outside_lights_min >= NOTABLE_MIN ? `Another ${spoken(night.sleep_outside_lights_min)} of sleep with the lights on are not counted.` : "",
  ].join(" ");
}

function caveat({ poor_coverage, coverage_percent }) {
  const words = `The signal could be scored for only ${Math.floor(coverage_percent)}% of the time, so you may have slept longer.`;
  return poor_coverage ? element("p", "caveat", `${words} This is left out of the trends.`) : null;
}

function links(bed, { recording, night }) {
  const to = (path, more) => address(`history/${path}`, { bed, recording, night, ...more });
  return element(
    "p",
    "row",
    link("Report", to("report"), "button"),
    link("Export CSV", to("export", { format: "csv" }), "button"),
    link("Export EDF+", to("export", { format: "edf" }), "button"),
  );
}

export function inWords(bed, night, corrections) {
  const words = [element("p", "headline", headline(night)), ranges(night), element("p", "", story(night)), caveat(night)];
  const notices = night.notes.map((notice) => element("p", "aside", sentence(notice)));
  return element("div", "words", ...words, ...notices, links(bed, night), corrections.panel(night));
}

export function nightChart(night, widthPx) {
  const series = new Series().merge({ step_s: EPOCH_S, width: 1, first: 0, start: 0, rows: btoa(night.hypnogram.replaceAll("-", "?")) });
  const [startedS, endedS] = [night.started_at, night.ended_at].map((moment) => Date.parse(moment) / 1000);
  const [fromS, toS] = spanOf(night);
  // Where the clocks changed in the night, no one offset labels it rightly, so the axis counts hours.
  const shifted = Math.abs(toS - fromS - (endedS - startedS)) > 60;
  const axis = new TimeAxis({ fromS: 0, toS: series.end * EPOCH_S, startedS: shifted ? null : fromS, utcOffsetS: 0, widthPx });
  return element("div", "timeline", hypnogram(series, axis), timeLabels(axis));
}

function bar(night, axis) {
  const [left, right] = spanOf(night).map((seconds) => axis.share(seconds));
  if (left < 0 || right > 1) return element("span", "elsewhen", `${timeOf(night.started_at)} to ${timeOf(night.ended_at)}`);
  const boxes = Object.fromEntries(STAGES.map(({ letter }) => [letter, ""]));
  for (const { 0: run, 1: letter, index } of night.hypnogram.matchAll(/([^-])\1*/g)) {
    boxes[letter] += box(index / night.hypnogram.length, 0, (index + run.length) / night.hypnogram.length, 1);
  }
  const stages = drawing(STAGES.map(({ letter, name }) => [`block stage-${name}`, boxes[letter]]));
  return styled(element("span", "bar unscorable", stages), { left: percent(left), width: percent(right - left) });
}

export function nightRow(bed, night, axis, corrections) {
  const tags = [night.nap && "nap", night.in_progress && "recording", night.poor_coverage && "poor signal", night.simulated ? "simulated" : night.replay && "replay"];
  const lines = axis.ticks().map((at) => styled(element("span", "hour"), { left: percent(axis.share(at)) }));
  const summary = element(
    "summary",
    "",
    element("span", "date", shortDate(night.date)),
    element("span", "plot", ...lines, bar(night, axis)),
    element("span", "slept", anyScored(night) ? duration(night.total_sleep_min) : NO_VALUE),
    element("span", "tags", tags.filter(Boolean).join(", ")),
  );
  const row = element("details", `night ${night.poor_coverage ? "poor" : ""}`, summary);
  row.addEventListener("toggle", () => row.append(inWords(bed, night, corrections)), { once: true });
  row.dataset.night = night.id;
  return row;
}
