// Steps through a night's epochs and turns keys and buttons into corrections.

import { byId, element, setText } from "../shared/dom.js";
import { STAGES } from "../shared/words.js";
import { Corrections } from "./corrections.js";
import { EPOCH_S, epochChart, RANGES_UV } from "./epoch.js";
import { Overview } from "./overview.js";
import { ask } from "./server.js";

// Browsers limit how often the address may change, and a held key would exceed that.
const BOOKMARK_AFTER_MS = 400;

const labelOf = (stage) => STAGES.find(({ name }) => name === stage)?.label ?? "Unscorable";

function complain(sentence) {
  setText(byId("problem"), sentence);
  byId("problem").hidden = !sentence;
}

const night = await ask("night").catch((error) => {
  complain(error.message);
  throw error;
});
const { epochs, first_epoch: first } = night;
const corrections = new Corrections(night, { onSettled: showCorrections, onFailure: goBack, onOtherNight: close });
const overview = new Overview(byId("night"), night, goTo);
const certainty = (place) => epochs[place].probabilities?.[epochs[place].stage];
const doubtful = [...epochs.keys()].filter((place) => certainty(place) != null).sort((a, b) => certainty(a) - certainty(b));
const stageAt = (place, stages = corrections.stored) => (stages.has(place) ? stages.get(place) : epochs[place].stage);

let place = 0;
let doubtRank = -1;
let range = RANGES_UV.indexOf(100);
let samples = null;
let marks = [];
let bookmarking = null;
// True from a key that sets a stage until the next move: Backspace then takes back keys, as in typing.
let typing = false;

function drawTrace() {
  const lead = epochs[place].lead ?? night.lead;
  byId("epoch").replaceChildren(...epochChart(samples, { lead, rangeUv: RANGES_UV[range], marks }));
}

function drawVerdict() {
  const { stage, probabilities, advice, quality } = epochs[place];
  const shown = stageAt(place);
  const seconds = String(Math.floor(overview.axis.clockS(place * EPOCH_S)) % 60).padStart(2, "0");
  const shares = Object.entries(probabilities ?? {})
    .filter(([name, share]) => name === stage || share >= 0.05)
    .sort(([, a], [, b]) => b - a)
    .map(([name, share]) => `${labelOf(name)} ${Math.round(100 * share)}%`);
  const yours = !corrections.stored.has(place) ? "" : shown === stage ? " · accepted" : ` · changed from ${labelOf(stage)}`;
  byId("stage").className = `stage-${shown}`;
  setText(byId("stage"), labelOf(shown));
  setText(byId("where"), `Epoch ${first + place} · ${overview.axis.label(place * EPOCH_S)}:${seconds}${yours}`);
  setText(byId("opinion"), stage ? `${night.model}: ${shares.join(", ")}` : (advice ?? `No stage (${quality})`));
  for (const action of SETTING) if ("stage" in action) action.button.ariaPressed = action.stage === shown;
  overview.point(place);
}

function drawNight() {
  const changed = [...corrections.stored].filter(([at, stage]) => stage !== epochs[at].stage).length;
  setText(byId("progress"), `${corrections.stored.size} of ${epochs.length} epochs reviewed, ${changed} changed`);
  overview.draw(corrections.stored);
  drawVerdict();
}

async function goTo(wanted) {
  const asked = (place = Math.min(Math.max(wanted, 0), epochs.length - 1));
  [samples, marks, typing] = [null, [], false];
  clearTimeout(bookmarking);
  bookmarking = setTimeout(() => history.replaceState(null, "", `${location.pathname}#${first + place}`), BOOKMARK_AFTER_MS);
  drawVerdict();
  drawTrace();
  const trace = await ask(`trace/${first + place}`, night).catch((error) => (error.otherNight ? close(error) : complain(error.message)));
  if (trace && asked === place) {
    ({ samples, marks } = trace);
    drawTrace();
  }
}

function showCorrections(status) {
  setText(byId("saving"), status);
  if (status === "Saved") complain("");
  drawNight();
}

async function goBack(at, error) {
  await goTo(at);
  complain(`Epoch ${first + at} was not saved, nor anything after it. ${error.message}`);
}

function close(error) {
  for (const control of document.querySelectorAll("main :is(button, input)")) control.disabled = true;
  clearTimeout(bookmarking);
  history.replaceState(null, "", location.pathname);
  complain(error.message);
}

// An undefined stage clears the epoch.
function change(stage) {
  setText(byId("saving"), "Saving");
  corrections.change(place, stage);
}

function set(stage) {
  change(stage);
  goTo(place + 1);
  typing = true;
}

function clear() {
  if (corrections.intended.has(place)) change(undefined);
  else setText(byId("saving"), "Nothing to clear");
}

function undo() {
  const at = corrections.undo();
  setText(byId("saving"), at === undefined ? "Nothing to undo" : "Saving");
  if (at !== undefined) goTo(at);
  typing = true;
}

// An epoch's number, or the time that the page shows beside it.
function placeOf(text) {
  const [, hours, minutes] = /^(\d{1,2})[:.](\d\d)(?::\d\d)?$/.exec(text) ?? [];
  if (!minutes) return /^\d+$/.test(text) ? Number(text) - first : -1;
  const axis = overview.axis;
  return epochs.findIndex((_, at) => axis.label(at * EPOCH_S).padStart(5, "0") === `${hours.padStart(2, "0")}:${minutes}`);
}

function goToTyped(event) {
  event.preventDefault();
  const field = byId("wanted");
  const [wanted, last] = [placeOf(field.value.trim()), epochs.length - 1];
  if (!epochs[wanted]) {
    const times = [0, last].map((at) => overview.axis.label(at * EPOCH_S));
    return complain(`Give an epoch from ${first} to ${first + last}, or a time from ${times[0]} to ${times[1]}.`);
  }
  complain("");
  field.value = "";
  field.blur();
  goTo(wanted);
}

function nextDoubt(step) {
  for (let rank = doubtRank + step; rank >= 0 && rank < doubtful.length; rank += step) {
    if (step < 0 || !corrections.stored.has(doubtful[rank])) return goTo(doubtful[(doubtRank = rank)]);
  }
  doubtRank = -1;
}

function nextChange(step) {
  let at = place;
  while (epochs[at + step] && stageAt(at) === stageAt(place)) at += step;
  goTo(at);
}

function zoom(step) {
  range = Math.min(Math.max(range + step, 0), RANGES_UV.length - 1);
  drawTrace();
}

// The first of an action's keys is shown on its button.
const setting = (stage, ...keys) => ({ label: labelOf(stage), stage, keys, run: () => set(stage) });
const SETTING = [
  setting("W", "W", "0"),
  setting("N1", "1"),
  setting("N2", "2"),
  setting("N3", "3"),
  setting("REM", "R", "5"),
  setting(null, "U"),
  { label: "Accept", keys: ["Enter"], run: () => set(stageAt(place, corrections.intended)) },
  { label: "Clear", keys: ["Delete"], run: clear },
  { label: "Undo", keys: ["Z"], run: undo },
];
const MOVING = [
  { label: "First", keys: ["Home"], run: () => goTo(0) },
  { label: "Back", keys: ["←"], run: () => goTo(place - 1) },
  { label: "Next", keys: ["→"], run: () => goTo(place + 1) },
  { label: "Last", keys: ["End"], run: () => goTo(epochs.length - 1) },
  { label: "Next least certain", keys: ["N"], run: () => nextDoubt(1) },
  { label: "Previous uncertain", keys: ["P"], run: () => nextDoubt(-1) },
  { label: "Previous change", keys: ["PageUp"], run: () => nextChange(-1) },
  { label: "Next change", keys: ["PageDown"], run: () => nextChange(1) },
  { label: "Larger", keys: ["+", "="], run: () => zoom(-1) },
  { label: "Smaller", keys: ["-"], run: () => zoom(1) },
];

for (const [holder, actions] of [["stages", SETTING], ["moves", MOVING]]) {
  for (const action of actions) {
    action.button = element("button", action.stage && `stage-${action.stage}`, action.label, element("kbd", "", action.keys[0]));
    action.button.disabled = actions === SETTING && !night.may_change;
    action.button.addEventListener("click", action.run);
    // A clicked button must not keep the focus, or Space would press it again.
    action.button.addEventListener("mousedown", (event) => event.preventDefault());
    byId(holder).append(action.button);
  }
}
byId("moves").append(byId("go-to"));

// Enter accepts wherever the focus is, as its button says. Space presses the button that has the focus.
addEventListener("keydown", (event) => {
  if (event.target === byId("wanted")) {
    if (event.key === "Escape") event.target.blur();
    return;
  }
  const aliases = { ArrowLeft: "←", ArrowRight: "→", Backspace: typing ? "Z" : "Delete" };
  const pressed = aliases[event.key] ?? (event.key.length > 1 ? event.key : event.key.toUpperCase());
  const isUndo = event.key.toUpperCase() === "Z" && !event.shiftKey;
  if (event.altKey || ((event.ctrlKey || event.metaKey) && !isUndo)) return;
  if (pressed === "G") {
    event.preventDefault();
    return byId("wanted").focus();
  }
  const action = [...SETTING, ...MOVING].find(({ keys }) => keys.includes(pressed));
  if (!action) return;
  event.preventDefault();
  action.button.click();
});
addEventListener("beforeunload", (event) => corrections.unsaved && event.preventDefault());
byId("go-to").addEventListener("submit", goToTyped);
addEventListener("resize", drawNight);

document.title = `Review: ${night.name}`;
setText(byId("name"), night.name);
setText(byId("saving"), night.may_change ? "" : "This password can only view");
byId("simulated").hidden = !night.simulated;
drawNight();
goTo(Number(/^#(\d+)$/.exec(location.hash)?.[1] ?? night.left_off_at) - first);
