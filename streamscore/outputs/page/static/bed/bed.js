// One bed's page.

import { TimeAxis, timeLabels } from "../charts/chart.js";
import { Series } from "../charts/series.js";
import { timelineCharts } from "../charts/timeline.js";
import { Trace } from "../charts/trace.js";
import { forgetOtherStays } from "../shared/actions.js";
import { alertChips, Controls, mayWork, viewOnly } from "../shared/controls.js";
import { address, byId, element, percent, setChildren, setText } from "../shared/dom.js";
import { follow } from "../shared/feed.js";
import { offerDimming } from "../shared/look.js";
import { DOUBTFUL_QUALITY, LOW_BATTERY, mostUrgent, readingOf, unheard } from "../shared/reading.js";
import { forgetToken } from "../shared/session.js";
import { keepPlaying, SoundNotice, SoundSwitch } from "../shared/sound.js";
import { byName, countdown, eventWords, momentWords, NO_VALUE, sentence } from "../shared/words.js";
import { Alarm } from "./alarm.js";
import { showCues } from "./cues.js";
import { depthFigures, sleepFigures } from "./figures.js";
import { fitting } from "./head.js";

// The axis grows in steps of this size, so that it does not creep.
const GROWTH_S = { sleep: 3600, anesthesia: 600 };
const MOST_NAMED_BEDS = 4;

const name = new URLSearchParams(location.search).get("bed");
const blank = () => ({ decisions: new Series(), spectra: new Series(), events: [], markers: [], elsewhere: {}, trace: null, fit: null, totals: null });
const bed = { site: {}, about: { bed: "", mode: "sleep", has_signal: true, started_s: null }, fresh: false, ...blank() };
const [trace, controls, soundNotice] = [new Trace(), new Controls(), new SoundNotice()];
const [alarm, soundSwitch] = [new Alarm(showPresent), new SoundSwitch(showPresent)];

function update({ reset, decisions, spectrogram, ...parts }, fresh) {
  // A bed that is starting again does not know its stay yet, which is no new patient.
  if (parts.about) parts.about.stay ??= bed.about.stay;
  Object.assign(bed, reset ? blank() : {}, parts, { fresh });
  // A night's stages come whole, and an anesthetic's seconds as they are added.
  if (decisions) bed.decisions = (bed.about.mode === "sleep" ? new Series() : bed.decisions).merge(decisions);
  if (spectrogram) bed.spectra.merge(spectrogram);
  if (parts.about) showAbout();
  showPresent();
  byId("trace").replaceChildren(trace.chart(fresh ? bed.trace : null, bed.about.electrodes && bed.about.lead));
  if (parts.about || parts.events || parts.markers || decisions || spectrogram) showHistory();
}

function showAbout() {
  const { about, site } = bed;
  forgetOtherStays(about);
  Object.assign(document.body.dataset, { mode: about.mode, site: site.ward ? "ward" : "bed" });
  setText(byId("name"), about.bed);
  setText(byId("source"), [about.lead, about.model].filter(Boolean).join(" · "));
  byId("simulated").hidden = !about.simulated;
  byId("replay").hidden = !about.replay || about.simulated;
  byId("view-only").hidden = !viewOnly(site, about);
  byId("ward").hidden = !site.ward;
  byId("nights").hidden = !about.has_history;
  byId("dosing").hidden = byId("research").hidden = about.mode !== "anesthesia";
  byId("trace").hidden = !about.has_signal;
  byId("no-trace").hidden = about.has_signal;
  byId("actions").hidden = !mayWork(site, about);
  // A headband that slips must not wake its wearer, so in a bedroom alerts are quiet until asked for.
  soundSwitch.use(site.ward ? "ward" : about.mode, site.ward || about.mode === "anesthesia");
}

function showPresent() {
  const { about, site, fresh } = bed;
  const [present, fit] = fresh ? [bed.present, bed.fit] : [unheard(bed.present), null];
  const reading = readingOf(about, present, fit);
  document.body.dataset.state = present.state;
  const isPast = about.has_signal && !about.is_recording;
  const fromS = about.started_s + Math.min(0, bed.decisions.start * bed.decisions.stepS);
  const since = about.started_s === null ? "" : momentWords(fromS, isPast ? Date.now() / 1000 : fromS);
  setText(byId("since"), since && `${isPast ? "Last recording from" : "Since"} ${since}`);
  showReading(reading, present);
  showSignal(reading, present, fit);
  showBattery(present);
  setChildren(byId("figures"), about.mode === "sleep" ? sleepFigures(bed.totals, about, isPast) : depthFigures(present));
  controls.show(bed, present);
  showCues(about, present, mayWork(site, about));
  alarm.show(about, present, mayWork(site, about));
  sound(mostUrgent([reading.sound, showOtherBeds(fresh ? bed.elsewhere : {})]));
}

function showOtherBeds(sounding) {
  const [names, priority] = [Object.keys(sounding).sort(byName), mostUrgent(Object.values(sounding).flat())];
  const where = names.length > MOST_NAMED_BEDS ? `${names.length} other beds` : names.join(", ");
  byId("elsewhere").className = `banner ${priority ?? ""}`;
  setText(byId("elsewhere"), where && `Alert in ${where} ›`);
  return priority;
}

function sound(priority) {
  keepPlaying(alarm.ringing ? "wake" : soundSwitch.on ? priority : null);
  soundNotice.show(alarm.wakeWindow ? "the alarm" : soundSwitch.on ? "alerts" : null);
  const noticeHome = alarm.ringing ? byId("ringing") : document.body;
  if (soundNotice.node.parentNode !== noticeHome) noticeHome.append(soundNotice.node);
}

function showReading({ value, caption, tone, priority, stage, confidence, held, alerts, lasting }, present) {
  const now = byId("now");
  now.className = `card ${stage ? `stage-${stage}` : ""}`;
  now.dataset.tone = tone;
  if (priority) now.dataset.priority = priority;
  else delete now.dataset.priority;
  byId("value").classList.toggle("held", held === true);
  now.classList.toggle("blank", value === NO_VALUE);
  setText(byId("value"), value);
  setText(byId("caption"), caption);
  setChildren(byId("alerts"), alertChips(alerts));
  setText(byId("confidence"), confidence == null ? "" : `${Math.round(100 * confidence)}% confidence`);
  byId("meter").hidden = confidence == null;
  byId("meter").firstElementChild.style.width = percent(confidence ?? 0);
  byId("suppressed").hidden = !present.suppressed;
  const quiet = present.silenced_s ? `Alerts are silent for ${countdown(present.silenced_s)}` : present.unarmed && "Alerts wait for induction";
  setText(byId("lasting"), quiet || sentence(lasting));
  setText(byId("warning"), present.warning);
  const summary = tone === "alert" ? `Alert: ${alerts[0].words}` : tone === "normal" ? value : caption;
  document.title = [summary, bed.about.bed, "streamscore"].filter(Boolean).join(" · ");
}

function showSignal({ signal, advice, remark }, present, fit) {
  const { mode, electrodes, lead } = bed.about;
  byId("quality").className = signal;
  setText(byId("advice"), advice);
  setText(byId("remark"), sentence(remark));
  byId("muscle").hidden = !present.muscle_warning;
  byId("advice").hidden = signal === "good" && present.muscle_warning === true;

  const usable = present.signal_quality ?? null;
  byId("usable").hidden = mode !== "anesthesia" || (usable === null && present.state === "current");
  byId("usable").className = usable !== null && usable < DOUBTFUL_QUALITY ? "poor" : "";
  byId("usable").querySelector(".meter span").style.width = percent((usable ?? 0) / 100);
  setText(byId("usable-share"), usable === null ? NO_VALUE : `${usable.toFixed(0)}%`);

  const names = electrodes ?? (lead && present.state === "standby" ? [lead] : null);
  byId("fit").hidden = !names;
  if (names) setChildren(byId("fit"), fitting(names, fit, advice));
}

function showBattery({ battery }) {
  byId("battery").hidden = battery == null;
  byId("battery").className = battery < LOW_BATTERY ? "poor" : "";
  byId("battery").querySelector(".cell span").style.width = percent((battery ?? 0) / 100);
  setText(byId("charge"), battery == null ? "" : `Battery ${battery.toFixed(0)}%`);
}

function timeAxis() {
  const { decisions, spectra, markers, about } = bed;
  const firstS = (about.has_signal ? decisions.start : decisions.firstKnown()) * decisions.stepS;
  const endS = Math.max(decisions.end * decisions.stepS, spectra.end * spectra.stepS, (about.is_recording && markers.at(-1)?.time_s) || 0);
  const spanS = Number(document.querySelector("[name=span]:checked").value);
  const growthS = GROWTH_S[about.mode];
  const fromS = spanS ? Math.max(firstS, endS - spanS) : firstS;
  const toS = fromS + (spanS || growthS * Math.max(1, Math.ceil((endS - firstS) / growthS)));
  return new TimeAxis({ fromS, toS, startedS: about.started_s, widthPx: byId("charts").clientWidth });
}

function showHistory() {
  const { about, decisions } = bed;
  const markers = bed.markers.filter(({ time_s }) => time_s !== null);
  byId("history").hidden = about.has_signal && about.started_s === null;
  const axis = timeAxis();
  const history = { mode: about.mode, limits: about.limits, decisions, markers, spectra: about.has_signal && (about.is_recording || bed.spectra.end) ? bed.spectra : null };
  byId("charts").replaceChildren(...timelineCharts(history, axis), timeLabels(axis));
  const entry = (event) =>
    element("li", "", event.at_s === null ? null : element("time", "", momentWords(event.at_s)), element("bdi", "", eventWords(event)));
  byId("events").replaceChildren(...bed.events.map(entry).reverse());
}

forgetToken();
offerDimming();
soundSwitch.use("sleep", false);
byId("nights").href = address("history", { bed: name });
byId("dim").before(soundSwitch.node);
byId("actions").append(controls.node);
byId("spans").addEventListener("change", showHistory);
addEventListener("resize", showHistory);
follow(address("feed/bed", { bed: name }), update);
