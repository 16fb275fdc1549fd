// One sheet of all beds, as they were at the time that it states.

import { clockOf, drawing, TimeAxis } from "../charts/chart.js";
import { Series } from "../charts/series.js";
import { alertChips } from "../shared/controls.js";
import { byId, element, setText } from "../shared/dom.js";
import { follow } from "../shared/feed.js";
import { readingOf, unheard } from "../shared/reading.js";
import { fetchJson, forgetToken, isSignedOut } from "../shared/session.js";
import { byName, counted, duration, eventWords, momentWords, NO_VALUE, sentence } from "../shared/words.js";
import { stripPaths } from "./tile.js";

const RENEW_MS = 30000;
const LINES_A_ROW = 16;
const LISTED = ["pause", "resume", "silence", "alarm"];

const line = (words, className = "") => (words ? element("p", className, words) : null);

function stateOf(about, present) {
  const { value, caption, stage, lasting, alerts, signal, advice } = readingOf(about, present);
  const isPlain = ["W", "S"].includes(stage);
  return [
    line(isPlain || value === NO_VALUE ? (sentence(lasting) ?? caption) : `${caption} (${value})`, "strong"),
    line(!isPlain && sentence(lasting)),
    line(present.state === "current" && signal !== "good" && advice),
    line(present.battery != null && `Battery ${present.battery.toFixed(0)}%`),
    line(present.warning),
    ...alertChips(alerts).map((chip) => line(chip)),
  ];
}

function sleepSoFar(totals) {
  const scored = totals.time_in_bed_min > totals.unscorable_min;
  const details = [
    !totals.from_s && totals.sleep_latency_min !== null && `asleep after ${duration(totals.sleep_latency_min)}`,
    totals.total_sleep_min && counted(totals.awakenings, "awakening"),
    totals.sleep_outside_lights_min >= 1 && `another ${duration(totals.sleep_outside_lights_min)} of sleep with the lights on`,
    totals.unscorable_min >= 1 && `${duration(totals.unscorable_min)} not scored`,
  ];
  return [scored ? `Slept ${duration(totals.total_sleep_min)} of ${duration(totals.time_in_bed_min)}` : "Nothing scored", details];
}

function depthSoFar(totals) {
  const spans = [["below_40_min", "below 40"], ["above_60_min", "above 60"], ["held_min", "held"], ["unscorable_min", "without an index"]];
  const details = spans.map(([key, words]) => totals[key] >= 1 && `${duration(totals[key])} ${words}`);
  return [`40 to 60 for ${duration(totals.from_40_to_60_min)} of ${duration(totals.duration_min)}`, details];
}

// The time that the figures are of. One recording may hold several nights, and one night several recordings.
function spanOf(about, totals, series) {
  if (!totals?.ended_at) return { fromS: totals?.from_s || series.start * series.stepS, toS: series.end * series.stepS };
  const [fromS, toS] = [totals.started_at, totals.ended_at].map((moment) => Date.parse(moment) / 1000 - about.started_s);
  return { fromS, toS };
}

function soFar(about, totals, series) {
  if (!totals || !series.bytes.length) return [line("Nothing scored")];
  const [headline, details] = about.mode === "sleep" ? sleepSoFar(totals) : depthSoFar(totals);
  const axis = new TimeAxis(spanOf(about, totals, series));
  return [
    line(headline, "strong"),
    line(sentence([...details, totals.dropouts && counted(totals.dropouts, "dropout")].filter(Boolean).join(", "))),
    element("div", "plot", drawing(stripPaths(about.mode, series, axis))),
    element("p", "ends", ...[axis.fromS, axis.toS].map((seconds) => element("span", "", clockOf(about, seconds)))),
  ];
}

// One line for each alert, from its beginning to its end.
function alertLines(incidents) {
  const [lines, standing] = [[], new Map()];
  for (const { event, text, at_s } of incidents) {
    if (event === "alert_begin" && !standing.has(text)) {
      standing.set(text, { at_s, words: [eventWords({ event, alert: text })] });
      lines.push(standing.get(text));
    }
    for (const [name, alert] of standing) {
      if (event === "acknowledge" && [name, ""].includes(text)) alert.words.push(`acknowledged ${momentWords(at_s, alert.at_s)}`);
      if (event !== "pause" && (event !== "alert_end" || text !== name)) continue;
      alert.words.push(`until ${momentWords(at_s, alert.at_s)}`);
      standing.delete(name);
    }
  }
  return lines.map(({ at_s, words }) => ({ at_s, words: words.join(", ") }));
}

// Every note and alert of the stay. Dropouts are only counted, beside the figures.
function logOf(about, markers, incidents) {
  const others = [...markers, ...incidents.filter(({ event }) => LISTED.includes(event))];
  const lines = [...others.map((each) => ({ ...each, words: eventWords(each) })), ...alertLines(incidents)];
  const nowS = about.replay || about.simulated ? lines.at(-1)?.at_s : sheet.time_s;
  const entry = ({ event, at_s, words }) =>
    element("p", event === "marker" ? "strong" : "", element("time", "", momentWords(at_s, nowS)), element("bdi", "", words));
  return lines.sort((one, other) => one.at_s - other.at_s).map(entry);
}

// A row is never split over two pages, so a long log goes on in further rows, each with the bed's name.
function rows({ about, present, totals, strip, markers, incidents }) {
  const series = new Series().merge(strip);
  const fromS = about.started_s + (totals?.ended_at ? spanOf(about, totals, series).fromS : 0);
  const since = about.started_s !== null && `since ${momentWords(fromS, 0)}`;
  const mark = about.simulated ? "simulated" : about.replay && "replay";
  const name = element("th", "", element("bdi", "", about.bed), line(since, "aside"), line(mark, "aside"));
  const log = about.has_signal && about.stay === null ? [line("Not known until this bed has started.")] : logOf(about, markers, incidents);
  const row = (heading, ...cells) => element("tr", "", heading, ...[...cells, log.splice(0, LINES_A_ROW)].map((parts) => element("td", "", ...parts)));
  const all = [row(name, stateOf(about, present), soFar(about, totals, series))];
  while (log.length) all.push(row(element("th", "", element("bdi", "", about.bed), line("continued", "aside")), [], []));
  return all;
}

let [sheet, renewals] = [null, 0];

async function renew() {
  const asked = ++renewals;
  const fresh = await fetchJson("handover/beds");
  if (asked !== renewals) return;
  sheet = fresh ?? sheet;
  setText(byId("warning"), fresh ? "" : `${isSignedOut() ? "This browser is signed out" : "streamscore does not answer"}, so this sheet is not up to date.`);
  if (!sheet) return;
  const at = new Date(1000 * sheet.time_s);
  const time = at.toLocaleTimeString("en-GB", { timeStyle: "short" });
  setText(byId("stamp"), `${at.toLocaleDateString("en-GB", { dateStyle: "full" })}, ${time} · ${counted(sheet.beds.length, "bed")}`);
  // The table's head is printed on every page.
  setText(byId("moment"), `${at.toLocaleDateString("en-GB", { dateStyle: "medium" })}, ${time}`);
  const beds = sheet.beds.sort((one, other) => byName(one.about.bed, other.about.bed));
  byId("beds").replaceChildren(...beds.flatMap((bed) => rows(fresh ? bed : { ...bed, present: unheard(bed.present) })));
  byId("dosing").hidden = !beds.some(({ about }) => about.mode === "anesthesia");
}

forgetToken();
byId("print").onclick = () => renew().then(() => print());
document.addEventListener("visibilitychange", () => document.hidden || renew());
setInterval(renew, RENEW_MS);
// A new patient or a withdrawn note must not wait for the next renewal.
follow("feed/ward", ({ names, tiles = [] }, fresh) => (!fresh || names || tiles.some(({ about, markers }) => about || markers)) && renew());
