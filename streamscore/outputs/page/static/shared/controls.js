// The buttons that work a bed, on its page and on the ward's. They show only what the bed has confirmed.

import { act, ask, ignoreDoubleTaps } from "./actions.js";
import { button, element, setText } from "./dom.js";
import { isReachable } from "./reading.js";
import { countdown, momentWords, sentence } from "./words.js";

export const LONGEST_NOTE = 200;
const SILENCES_S = [120, 600];
const QUICK_NOTES = {
  home: ["lights off", "lights on"],
  ward: ["lights off", "lights on", "medication"],
  anesthesia: ["induction", "incision", "bolus"],
};

export const mayWork = (site, about) => Boolean(site?.may_change && about.takes_actions);

export const viewOnly = (site, about) => !(site.may_change && about.has_signal);

// A note's time needs no day while it belongs to the night on show.
export const noteTime = (about, { at_s }) => momentWords(at_s, about.is_recording && at_s >= about.started_s ? at_s : Date.now() / 1000);

export const alertChips = (alerts) =>
  alerts.map(({ words, priority, acknowledged, recovering }) => {
    const aside = recovering ? "recovering" : acknowledged ? "acknowledged" : null;
    const chip = element("span", `chip ${priority} ${aside ? "calm" : ""}`, words, aside && element("small", "", ` ${aside}`));
    return Object.assign(chip, { title: `${sentence(priority)} priority` });
  });

// Only the alerts that were on the screen, so that one that has just begun is not acknowledged unseen.
export async function acknowledge(about, present) {
  for (const { name, acknowledged } of present.alerts ?? []) {
    if (!acknowledged && !(await act(about, "acknowledge", name))) return;
  }
}

export function withdrawButton(words, onClick) {
  return Object.assign(button("Withdraw", onClick, "plain"), { ariaLabel: `Withdraw ${words}` });
}

export class Controls {
  about = {};

  constructor() {
    this.quick = element("div", "row quick");
    this.input = Object.assign(element("input"), { maxLength: LONGEST_NOTE, required: true, placeholder: "Another note", ariaLabel: "Note" });
    this.form = Object.assign(element("form", "row", this.input, element("button", "", "Add")), { onsubmit: (event) => this.addNote(event) });
    this.notes = element("fieldset", "row notes", this.quick, this.form);
    this.noted = Object.assign(element("div", "noted"), { role: "status" });
    this.acknowledge = button("Acknowledge", () => acknowledge(this.about, this.present), "primary acknowledge");
    this.silences = SILENCES_S.map((seconds) => button(`Silence ${seconds / 60} min`, () => act(this.about, "silence", String(seconds))));
    this.unsilence = button("", () => act(this.about, "silence", "0"), "silenced");
    this.alerts = element("div", "row", this.acknowledge, ...this.silences, this.unsilence);
    this.pause = button("", () => act(this.about, this.present.state === "paused" ? "resume" : "pause"));
    this.patient = element("div", "row", this.pause, button("New patient", () => this.admit()));
    this.node = element("fieldset", "controls", this.notes, this.alerts, this.patient, this.noted);
    ignoreDoubleTaps(this.node);
  }

  show({ site, about, markers }, present) {
    const isAnotherStay = !this.isStillFor(about);
    if (isAnotherStay) [this.input.value, this.withdrawal, this.listsAll] = ["", null, false];
    const notesChanged = isAnotherStay || markers !== this.markers;
    Object.assign(this, { about, present, markers });
    if (notesChanged) this.showNotes();
    const kind = about.mode === "anesthesia" ? about.mode : site.ward ? "ward" : "home";
    if (kind !== this.kind) {
      this.kind = kind;
      this.quick.replaceChildren(...QUICK_NOTES[kind].map((text) => button(sentence(text), () => this.note(text))));
    }
    const alerts = present.alerts ?? [];
    this.node.disabled = !isReachable(present);
    this.acknowledge.hidden = kind !== "anesthesia" && !alerts.length;
    this.acknowledge.disabled = alerts.every(({ acknowledged }) => acknowledged);
    for (const silence of this.silences) silence.hidden = Boolean(present.silenced_s);
    this.unsilence.hidden = !present.silenced_s;
    setText(this.unsilence, `Silent for ${countdown(present.silenced_s ?? 0)}: end`);
    this.patient.hidden = kind === "home" && present.state !== "paused";
    setText(this.pause, present.state === "paused" ? "Resume" : "Pause");
    this.pause.className = present.state === "paused" ? "primary" : "";
  }

  isStillFor({ bed, stay }) {
    return this.about.bed === bed && this.about.stay === stay;
  }

  // The latest note, or all of them, newest first. A marker that the source sent is not the journal's to withdraw.
  showNotes() {
    const { about, markers, withdrawal, listsAll } = this;
    const line = (note) =>
      element("p", "", element("bdi", "", `Noted at ${noteTime(about, note)}: ${note.text}`), note.from_source ? null : withdrawButton(note.text, () => this.withdraw(note)));
    const lines = (listsAll ? markers : markers.slice(-1)).map(line).reverse();
    const listAll = () => Object.assign(this, { listsAll: !listsAll }).showNotes();
    if (markers.length > 1) lines[0].append(button(listsAll ? "Show fewer" : `Show all ${markers.length}`, listAll, "plain"));
    if (withdrawal) lines.unshift(element("p", "", element("bdi", "", `Withdrawn: ${withdrawal.words}`), button("Undo", () => this.undo(), "plain")));
    this.noted.replaceChildren(...lines);
  }

  async withdraw({ id, text }) {
    const { about } = this;
    const entry = await act(about, "withdraw", id);
    if (entry && this.isStillFor(about)) this.offerUndo({ id: entry.id, words: text });
  }

  async undo() {
    if (await act(this.about, "withdraw", this.withdrawal.id)) this.offerUndo(null);
  }

  offerUndo(withdrawal) {
    this.withdrawal = withdrawal;
    this.showNotes();
  }

  note(text) {
    if (this.withdrawal) this.offerUndo(null);
    return act(this.about, "note", text);
  }

  async addNote(event) {
    event.preventDefault();
    const [about, text] = [this.about, this.input.value];
    this.input.value = "";
    if (!(await this.note(text)) && this.isStillFor(about)) this.input.value ||= text;
  }

  async admit() {
    const { about } = this;
    const words = "This ends the present recording and begins another. The old one is kept, but its notes, alerts, alarm and nights leave every page.";
    if (await ask(`New patient in ${about.bed}?`, words, "Begin a new recording")) await act(about, "new_patient");
  }
}
