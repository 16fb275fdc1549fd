// What to say about a bed now: on its page, on its tile and on the handover sheet.

import { clockOf } from "../charts/chart.js";
import { isSignedOut } from "./session.js";
import { alertWords, duration, FAULTS, NO_VALUE, STAGES } from "./words.js";

export const PRIORITIES = ["low", "medium", "high"];
export const LOW_BATTERY = 20;
export const DOUBTFUL_QUALITY = 50;

const ABSENCES = {
  disconnected: ["fault", "No connection", "streamscore does not answer. This page keeps trying."],
  signed_out: ["fault", "Sign in", "This page shows nothing new until you sign in again."],
  ended: ["quiet", "Ended", "The run has ended."],
  offline: ["fault", "Offline", "This bed is not being scored."],
  no_signal: ["fault", "No signal", "Check the electrode, the device and its connection."],
  silent: ["fault", "No updates", "Nothing new has arrived from this bed."],
  waiting: ["quiet", "Waiting", "Waiting for the next result."],
  preparing: ["quiet", "Compiling", "The first start compiles streamscore for this computer. Scoring follows by itself."],
  paused: ["quiet", "Paused", "This bed is not scored, and raises no alert, until it is resumed."],
  standby: ["quiet", "Waiting for the headband", "Put the headband on. The night begins by itself when the signal is good."],
  fitting: ["quiet", "Adjust the headband", "Too few sensors have contact, so the night cannot begin yet."],
  ready: ["quiet", "Ready for the night", "The night begins by itself once the signal has stayed usable for a few minutes."],
};

// What stands in for a bed's last `present` once the connection is lost. A run that said that it had ended stays ended.
export const unheard = (last) => (last?.state === "ended" ? last : { state: isSignedOut() ? "signed_out" : "disconnected" });

export const isReachable = ({ state }) => !["disconnected", "signed_out", "offline", "ended"].includes(state);

export const mostUrgent = (priorities) => PRIORITIES.findLast((priority) => priorities.includes(priority)) ?? null;

// The tone is "normal", "quiet", "held", "fault" or "alert". Words always say the same as the tone.
// `fit` is known on a bed's own page only.
export function readingOf(about, present, fit = null) {
  const reading = present.state === "current" ? currentReading(about, present, fit) : absentReading(present, fit);
  const alerts = (present.alerts ?? []).map((alert) => ({ ...alert, words: alertWords(alert.name) }));
  const open = alerts.filter(({ acknowledged, recovering }) => !acknowledged && !recovering);
  const lostSound = ["disconnected", "signed_out", "silent"].includes(present.state) ? "low" : null;
  if (reading.tone === "fault" && present.unscored_min) reading.caption += ` for ${duration(present.unscored_min)}`;
  return {
    ...reading,
    ...(open.length ? { tone: "alert" } : {}),
    alerts,
    priority: mostUrgent((open.length ? open : alerts).map(({ priority }) => priority)),
    sound: mostUrgent(alerts.filter(({ sounding }) => sounding).map(({ priority }) => priority)) ?? lostSound,
  };
}

function readiness(fit) {
  const poor = fit?.filter(({ state }) => state === "poor");
  if (!fit || poor.length === fit.length) return "standby";
  return poor.some(({ used }) => used) ? "fitting" : "ready";
}

function absentReading({ state, problem }, fit) {
  const [tone, caption, advice] = ABSENCES[state === "standby" ? readiness(fit) : state];
  const told = state === "paused" ? null : problem;
  if (state === "ended") return { value: NO_VALUE, caption: problem.replace(/\.$/, ""), tone, advice: "Nothing more will be scored.", signal: "quiet" };
  return { value: NO_VALUE, caption, tone, advice: told ?? advice, signal: tone === "quiet" ? "quiet" : "poor" };
}

function currentReading(about, present, fit) {
  const usable = present.quality === "ok";
  const [fault, cure] = usable ? [] : (FAULTS.get(present.quality) ?? ["Poor signal", "Check the electrode."]);
  // Only an index may outlast its signal, and then it is marked as held.
  const value = about.mode === "sleep" ? usable && stageOf(about, present) : indexOf(present);
  return {
    ...(value || { value: NO_VALUE, caption: fault ?? "No result yet", tone: usable ? "quiet" : "fault" }),
    ...(usable ? signalNow(present, fit) : { signal: "poor", advice: present.advice ?? cure }),
    remark: present.note ?? present.problem,
  };
}

// A message judges the seconds behind it. The signal is called good only if nothing newer disagrees.
function signalNow({ advice, held, signal_quality }, fit) {
  const used = (state) => fit?.find((electrode) => electrode.used && electrode.state === state);
  if (used("poor")) return { signal: "poor", advice: used("poor").advice ?? "The signal is poor just now." };
  if (advice) return { signal: "fair", advice };
  if (used("fair")) return { signal: "fair", advice: used("fair").advice ?? "The signal is usable, but could be better." };
  if (held || (signal_quality ?? 100) < DOUBTFUL_QUALITY) return { signal: "fair", advice: "Too little of the last 30 s was usable." };
  return { signal: "good", advice: "Good signal" };
}

function stageOf(about, { stage, confidence, spell }) {
  const known = STAGES.find(({ name }) => name === stage);
  const since = spell && about.started_s !== null && `${spell.kind} since ${clockOf(about, spell.from_s)}`;
  const lasting = since ? `${since}${spell.or_earlier ? " or earlier" : ""}` : null;
  return known && { value: known.label, caption: known.meaning, tone: "normal", stage, confidence, lasting };
}

function indexOf({ index, held }) {
  if (index === null) return null;
  const [caption, tone] = held ? ["Held, not measured", "held"] : ["Depth index", "normal"];
  return { value: index.toFixed(0), caption, tone, held };
}
