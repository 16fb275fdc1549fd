// The page's vocabulary. The letters are those of _decisions.py, in the hypnogram's order from the top.

export const STAGES = [
  { letter: "W", name: "W", label: "Wake", meaning: "Awake" },
  { letter: "M", name: "MT", label: "MT", meaning: "Movement" },
  { letter: "S", name: "S", label: "Sleep", meaning: "Asleep" },
  { letter: "R", name: "REM", label: "REM", meaning: "Rapid eye movement sleep" },
  { letter: "1", name: "N1", label: "N1", meaning: "Lightest sleep" },
  { letter: "2", name: "N2", label: "N2", meaning: "Light sleep" },
  { letter: "3", name: "N3", label: "N3", meaning: "Deep sleep" },
];

export const FAULTS = new Map([
  ["gap", ["Signal missing", "Samples are being lost. Check the device and its connection."]],
  ["flat", ["Flat signal", "The lead is flat. Check the electrode and its cable."]],
  ["clipped", ["Signal out of range", "The amplifier is overloaded. Check the electrode."]],
  ["noise", ["Noisy signal", "Interference hides the EEG. Check the electrode and nearby equipment."]],
  ["contact", ["Poor contact", "The device reports poor contact. Check the electrode."]],
]);

const ALERTS = new Map([
  ["index_low", "Index low"],
  ["index_high", "Index high"],
  ["suppression_high", "Suppression high"],
  ["signal_lost", "Signal lost"],
  ["awake", "Awake for long"],
  ["battery_low", "Battery low"],
]);

const EVENTS = new Map([
  ["sleep_onset", "Fell asleep"],
  ["awakening", "Woke up"],
  ["rem_begin", "REM began"],
  ["rem_end", "REM ended"],
  ["deep_sleep_begin", "Deep sleep began"],
  ["deep_sleep_end", "Deep sleep ended"],
  ["signal_lost", "Signal lost"],
  ["signal_restored", "Signal restored"],
  ["night_begin", "Recording began"],
  ["night_end", "Recording ended"],
  ["alarm", "Alarm rang"],
  ["stop_alarm", "Alarm stopped"],
  ["new_patient", "New patient"],
  ["pause", "Paused"],
  ["resume", "Resumed"],
  ["withdraw", "Withdrawn"],
  ["clock_set", "Clock set"],
]);

export const NO_VALUE = "–";

export const alertWords = (alert) => ALERTS.get(alert) ?? alert ?? "Alert";

export function eventWords({ event, alert, text }) {
  if (event === "marker") return text ?? "Marker";
  if (event === "acknowledge") return `Acknowledged: ${text ? alertWords(text).toLowerCase() : "all alerts"}`;
  if (event === "silence") return Number(text) ? `Alerts silenced for ${countdown(Number(text))}` : "Silence ended";
  if (event === "cues") return text === "off" ? "Cues stopped" : "Cues allowed";
  if (event === "wake_window") return text === "off" ? "Alarm turned off" : `Alarm set for ${text}`;
  if (event === "alert_begin") return `Alert: ${alertWords(alert).toLowerCase()}`;
  if (event === "alert_end") return `Alert ended: ${alertWords(alert).toLowerCase()}`;
  return EVENTS.get(event) ?? event;
}

export const twoDigits = (value) => String(value).padStart(2, "0");

export const countdown = (seconds) => `${Math.floor(seconds / 60)}:${twoDigits(Math.floor(seconds % 60))} min`;

export const sentence = (words) => words && words[0].toUpperCase() + words.slice(1);

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function duration(minutes) {
  if (minutes == null) return NO_VALUE;
  const whole = Math.floor(minutes);
  return whole < 60 ? `${whole} min` : `${Math.floor(whole / 60)} h ${twoDigits(whole % 60)}`;
}

const DAY = new Intl.DateTimeFormat("en-GB", { weekday: "short", day: "numeric", month: "short" });
const RECENT_S = 18 * 3600;

// A Unix time on the browser's clock, with its day if that is not plain from `nearS`.
export function momentWords(atS, nearS = atS) {
  const at = new Date(1000 * atS + 1);
  const time = `${twoDigits(at.getHours())}:${twoDigits(at.getMinutes())}`;
  return Math.abs(nearS - atS) < RECENT_S ? time : `${DAY.format(at).replace(",", "")} ${time}`;
}

export const byName = new Intl.Collator(undefined, { numeric: true }).compare;
