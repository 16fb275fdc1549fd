// The charts of the anesthesia mode. The columns and their coding are those of _decisions.py.

import { box, chart, drawing, grid, key, point, stretch } from "./chart.js";
import { spectrogram } from "./spectrogram.js";

const [INDEX, SUPPRESSION, EDGE, HELD] = [0, 1, 2, 3];
const USUAL_BAND = [40, 60];
const MOST_POINTS = 900;
const HELD_BAR_HEIGHT = 0.05;

const heightOf = (value) => 1 - value / 100;

// The unbroken pieces of a column's curve, as lists of [x, y]. A curve never bridges a gap.
// A point stands for a group of seconds. It counts as held, and not as measured, unless most were measured.
function pieces(series, axis, column, { top = 100, count = MOST_POINTS, held = false } = {}) {
  const found = [[]];
  for (const [first, end] of series.groups(axis, count)) {
    const [measured, repeated] = [[], []];
    for (let row = first; row < end; row++) {
      if (series.at(row, column)) (series.at(row, HELD) ? repeated : measured).push((series.at(row, column) - 1) / 2);
    }
    const isHeld = repeated.length >= measured.length;
    const values = isHeld !== held ? [] : held ? repeated : measured;
    const x = axis.share(((first + Math.min(end, series.end)) / 2) * series.stepS);
    if (values.length) found.at(-1).push([x, 1 - values.reduce((sum, value) => sum + value) / values.length / top]);
    else if (found.at(-1).length) found.push([]);
  }
  return found.filter((piece) => piece.length);
}

const through = (piece) => piece.map(([x, y]) => point(x, y)).join(" ");
const curve = (all) => all.map((piece) => `M${point(...piece[0])}L${through(piece)}`).join("");
const area = (all) =>
  all.map((piece) => `M${point(piece[0][0], 1)}L${through(piece)} ${point(piece.at(-1)[0], 1)}Z`).join("");

function limitLines(values) {
  const line = (value) => `M${point(0, heightOf(value))}L${point(1, heightOf(value))}`;
  return ["limit", values.filter(Number.isFinite).map(line).join("")];
}

export function indexPaths(series, axis) {
  const spells = series.runs(axis, (row) => series.at(row, HELD)).filter((run) => run.key);
  return [
    ["band", box(0, heightOf(USUAL_BAND[1]), 1, heightOf(USUAL_BAND[0]))],
    ["held-time", spells.map(({ fromS, toS }) => box(axis.share(fromS), 1 - HELD_BAR_HEIGHT, axis.share(toS), 1)).join("")],
    ["held", curve(pieces(series, axis, INDEX, { held: true }))],
    ["index", curve(pieces(series, axis, INDEX))],
  ];
}

export function indexTrend(series, axis, limits, { reference = null, referenceName = "Monitor" } = {}) {
  const first = series.firstKnown();
  const runs = series.runs(axis, (row) => row >= first && !series.at(row, INDEX));
  const blanks = runs.filter((run) => run.key).map((run) => stretch(axis, "unscorable", run));
  const labels = [0, 20, 40, 60, 80, 100].map((value) => [heightOf(value), String(value)]);
  const limit = limitLines([limits.index_low, limits.index_high]);
  const monitor = ["reference", reference && curve(pieces(reference, axis, INDEX))];
  return chart({
    name: "trend",
    title: "Depth index",
    keys: [
      reference ? key("index", "streamscore") : null,
      reference ? key("reference", referenceName) : null,
      key("band", "Usual 40–60"),
      limit[1] ? key("limit", "Limit") : null,
      key("held", "Held value"),
      key("held-time", "Held time"),
      blanks.length ? key("unscorable", "No index") : null,
    ],
    labels,
    layers: [...blanks, drawing([grid(axis, labels.map(([y]) => y)), limit, monitor, ...indexPaths(series, axis)])],
  });
}

export function suppressionTrend(series, axis, limits) {
  const ratio = pieces(series, axis, SUPPRESSION);
  const held = ["held", curve(pieces(series, axis, SUPPRESSION, { held: true }))];
  const paths = [["suppressed", area(ratio)], held, ["suppression", curve(ratio)], limitLines([limits.suppression_high])];
  return chart({
    name: "suppression-trend",
    title: "Suppression ratio, %",
    labels: [0, 100].map((value) => [heightOf(value), String(value)]),
    layers: [drawing([grid(axis, [0, 0.5, 1]), ...paths])],
  });
}

export function spectralArray(spectra, series, axis) {
  const overlay = (top) => {
    const edge = curve(pieces(series, axis, EDGE, { top, count: Math.max(axis.widthPx / 3, 100) }));
    return [drawing([["edge-outline", edge], ["edge", edge]])];
  };
  const keys = [key("edge", "95% spectral edge")];
  return spectrogram(spectra, axis, { mode: "anesthesia", title: "Density spectral array", keys, overlay });
}
