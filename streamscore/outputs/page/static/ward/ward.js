// The overview: a tile for each bed, all fed by one connection.

import { forgetOtherStays } from "../shared/actions.js";
import { alertChips, Controls, viewOnly } from "../shared/controls.js";
import { byId, element, setChildren, setText } from "../shared/dom.js";
import { follow } from "../shared/feed.js";
import { keepSwitch, offerDimming } from "../shared/look.js";
import { mostUrgent } from "../shared/reading.js";
import { forgetToken, isSignedOut } from "../shared/session.js";
import { keepPlaying, SoundNotice, SoundSwitch } from "../shared/sound.js";
import { byName, counted, NO_VALUE } from "../shared/words.js";
import { Tile } from "./tile.js";

// More beds than this get smaller tiles.
const DENSITIES = [[48, "dense"], [12, "medium"], [0, "roomy"]];
// A tile must not move away under a finger.
const STILL_MS = 2000;

const ward = { site: {}, tiles: new Map(), fresh: null, attentionFirst: false, worked: null, touchedAt: -Infinity };
const [controls, soundNotice, soundSwitch] = [new Controls(), new SoundNotice(), new SoundSwitch(summarise)];

function update({ names, site = ward.site, tiles: changes = [] }, fresh) {
  if (names) {
    ward.tiles = new Map(names.sort(byName).map((name) => [name, ward.tiles.get(name) ?? new Tile(name, work)]));
    byId("tiles").className = DENSITIES.find(([least]) => names.length > least)?.[1] ?? "";
    byId("empty").hidden = names.length > 0;
  }
  for (const change of changes) {
    const tile = ward.tiles.get(change.name);
    // A bed that is starting again does not know its stay yet, which is no new patient.
    if (change.about) change.about.stay ??= tile.about?.stay;
    Object.assign(tile, change).show(site, fresh);
    forgetOtherStays(tile.about);
    if (change.strip) tile.showStrip();
  }
  if (fresh !== ward.fresh || !fresh) ward.tiles.forEach((tile) => tile.show(site, fresh));
  Object.assign(ward, { site, fresh });
  if (names || performance.now() - ward.touchedAt > STILL_MS) arrange();
  summarise();
  showWork();
}

function arrange() {
  const tiles = [...ward.tiles.values()];
  if (ward.attentionFirst) tiles.sort((one, other) => other.urgency - one.urgency);
  const placed = byId("tiles").children;
  if (placed.length !== tiles.length || tiles.some(({ node }, place) => node !== placed[place])) {
    byId("tiles").replaceChildren(...tiles.map(({ node }) => node));
  }
}

function summarise() {
  const all = [...ward.tiles.values()];
  const troubled = all.filter((tile) => tile.urgency).length;
  const attention = troubled ? `${troubled} ${troubled === 1 ? "needs" : "need"} attention` : "";
  const hasEnded = all.length > 0 && all.every(({ shown }) => shown.state === "ended");
  const warning = ward.fresh || hasEnded ? attention : isSignedOut() ? "Sign in again" : "No connection to streamscore";
  document.body.dataset.state = ward.fresh ? "current" : "disconnected";
  setText(byId("count"), counted(all.length, "bed"));
  setText(byId("attention"), warning);
  byId("view-only").hidden = !all.length || !all.every(({ about }) => viewOnly(ward.site, about));
  byId("dosing").hidden = !all.some(({ about }) => about.mode === "anesthesia");
  document.title = [warning, "Ward", "streamscore"].filter(Boolean).join(" · ");
  keepPlaying(soundSwitch.on ? mostUrgent(all.map((tile) => tile.sound)) : null);
  soundNotice.show(soundSwitch.on ? "alerts" : null);
}

function work(name) {
  ward.worked = name;
  showWork();
  byId("work").showModal();
}

function showWork() {
  const tile = ward.tiles.get(ward.worked);
  if (!tile) return byId("work").close();
  const { value, caption, lasting, alerts } = tile.reading;
  const words = [value !== NO_VALUE && value, lasting ?? caption].filter(Boolean).join(", ");
  setText(byId("work-name"), ward.worked);
  setChildren(byId("work-state"), [element("span", "", words), ...alertChips(alerts)]);
  controls.show({ site: ward.site, about: tile.about, markers: tile.markers }, tile.shown);
}

forgetToken();
offerDimming();
soundSwitch.use("ward", true);
keepSwitch("attention-first", (on) => {
  ward.attentionFirst = on;
  arrange();
});
byId("attention-first").after(soundSwitch.node);
document.body.append(soundNotice.node);
byId("tiles").onpointerdown = byId("tiles").onpointermove = () => (ward.touchedAt = performance.now());
byId("work").append(controls.node);
byId("work-close").onclick = () => byId("work").close();
follow("feed/ward", update);
