// Putting a past night right: its notes and lights marks, and removing it from the history.

import { act } from "../shared/actions.js";
import { LONGEST_NOTE, withdrawButton } from "../shared/controls.js";
import { button, element } from "../shared/dom.js";
import { clockTime, secondsInto, shortDate } from "./calendar.js";

const DAY_S = 86400;
// A night's start comes without its fraction of a second, which must not move a note to the minute before.
const CUT_OFF_S = 0.9995;

// `changed(words, entry)` is told of each stored correction, and of the entry that would undo it.
export class Corrections {
  // The nights whose panel is open, so that it stays open when the page is drawn again.
  opened = new Set();

  constructor(changed) {
    this.changed = changed;
  }

  async make(words, ...action) {
    const entry = await act(this.listing, ...action);
    if (entry) this.changed(words, entry);
  }

  panel(night) {
    const mayChange = this.listing.site.may_change;
    const line = ({ id, time_s, text }) => {
      const withdraw = mayChange && id ? withdrawButton(text, () => this.make(`Withdrawn: ${text}.`, "withdraw", id)) : null;
      return element("p", "", element("time", "", clockAt(night, time_s)), element("bdi", "", text), withdraw);
    };
    const remove = button("Remove this night", () => this.make(`The night of ${shortDate(night.date)} was removed.`, "withdraw", night.id));
    const changes = mayChange ? [this.noteForm(night), night.in_progress ? null : element("p", "", remove)] : [];
    if (!mayChange && !night.markers.length) return null;
    const title = `Notes${night.markers.length ? ` (${night.markers.length})` : ""}${mayChange ? " and corrections" : ""}`;
    const panel = element("details", "more corrections", element("summary", "", title), ...night.markers.map(line), ...changes);
    const ontoggle = () => (panel.open ? this.opened.add(night.id) : this.opened.delete(night.id));
    return Object.assign(panel, { open: this.opened.has(night.id), ontoggle });
  }

  noteForm(night) {
    const time = Object.assign(element("input"), { type: "time", required: true, ariaLabel: "Time of the note" });
    const words = Object.assign(element("input"), { maxLength: LONGEST_NOTE, required: true, placeholder: "lights off", ariaLabel: "Note" });
    words.setAttribute("list", "usual-notes");
    const onsubmit = (event) => {
      event.preventDefault();
      this.make(`Added at ${time.value}: ${words.value}.`, "note", words.value, nearestMoment(night, time.value));
    };
    return Object.assign(element("form", "row", time, words, element("button", "", "Add")), { onsubmit });
  }

  removedNights() {
    const line = ({ id, text }) => {
      const [, year, month, day] = /^(\d{4})(\d\d)(\d\d)/.exec(text) ?? [];
      const putBack = this.listing.site.may_change ? button("Put back", () => this.make("The night is back.", "withdraw", id), "plain") : null;
      return element("p", "", element("bdi", "", day ? `Recorded on ${shortDate(`${year}-${month}-${day}`)} ${year}` : text), putBack);
    };
    return this.listing.removed.map(line);
  }
}

// The time of day at some second of a night. Where the clocks changed in the night, the nearer end has the right offset.
export function clockAt(night, timeS) {
  const [fromS, toS] = [night.started_at, night.ended_at].map((moment) => secondsInto(night.date, moment));
  const lengthS = (Date.parse(night.ended_at) - Date.parse(night.started_at)) / 1000;
  const wallS = timeS + (timeS < lengthS / 2 ? fromS : toS - lengthS);
  return clockTime(Math.floor((wallS + CUT_OFF_S) / 60));
}

// The day on which a time of day lies nearest to the night's middle. Without a zone, it is on the bed's clock.
function nearestMoment(night, timeOfDay) {
  const middleS = (secondsInto(night.date, night.started_at) + secondsInto(night.date, night.ended_at)) / 2;
  const days = Math.round((middleS - secondsInto(night.date, `${night.date}T${timeOfDay}:00`)) / DAY_S);
  return `${new Date(Date.parse(night.date) + 1000 * DAY_S * days).toISOString().slice(0, 10)}T${timeOfDay}`;
}
