// The reviewer's stages, by their place in the night. They are sent in order, and can be undone.

import { ask } from "./server.js";

const REFRESH_EVERY_MS = 2000;

export class Corrections {
  // `stored` is what the disk is known to hold, and all that the page shows. `intended` adds what is on its way.
  stored;
  intended;
  unsaved = 0;
  #undoable = [];
  #queue = Promise.resolve();
  #sent = 0;
  #failures = 0;
  #refreshing = setInterval(() => this.unsaved || this.#refresh(), REFRESH_EVERY_MS);

  constructor(night, listeners) {
    Object.assign(this, { night }, listeners);
    this.stored = this.#byPlace(night.corrections);
    this.intended = new Map(this.stored);
  }

  // An undefined stage withdraws the correction, and null says that the epoch is unscorable.
  change(place, stage) {
    this.#send(place, stage, [...this.#undoable, { place, before: this.intended.get(place) }]);
  }

  // Returns the place of the change that is taken back, if there is one.
  undo() {
    const last = this.#undoable.at(-1);
    if (last) this.#send(last.place, last.before, this.#undoable.slice(0, -1));
    return last?.place;
  }

  // After a failure, the changes that were typed meanwhile are dropped.
  #send(place, stage, undoable) {
    const [failuresBefore, undoableBefore] = [this.#failures, this.#undoable];
    const change = { epoch: this.night.first_epoch + place, was: { stage: this.intended.get(place) }, stage, withdrawn: stage === undefined };
    put(this.intended, place, stage);
    this.#undoable = undoable;
    this.#sent++;
    this.unsaved++;
    this.#queue = this.#queue.then(async () => {
      try {
        if (this.#failures > failuresBefore) return;
        await ask("corrections", this.night, change);
        put(this.stored, place, stage);
      } catch (error) {
        const answer = await this.#fetch();
        this.#failures++;
        [this.intended, this.#undoable] = [new Map(this.stored), undoableBefore];
        if (answer) this.#adopt(answer);
        await this.onFailure(place, error);
      } finally {
        if (--this.unsaved === 0) this.onSettled(this.#failures > failuresBefore ? "Not saved" : "Saved");
      }
    });
  }

  async #refresh() {
    const sentBefore = this.#sent;
    const answer = await this.#fetch();
    if (answer && this.#sent === sentBefore && this.#adopt(answer)) this.onSettled("Changed elsewhere");
  }

  async #fetch() {
    try {
      return await ask("corrections", this.night);
    } catch (error) {
      if (!error.otherNight) return null;
      clearInterval(this.#refreshing);
      this.onOtherNight(error);
      return null;
    }
  }

  // Takes over what another tab has changed, or the deletion of the file. True if anything differs.
  #adopt(pairs) {
    const [old, stored] = [this.stored, this.#byPlace(pairs)];
    const differs = (place) => old.get(place) !== stored.get(place);
    this.#undoable = this.#undoable.filter(({ place }) => !differs(place));
    [this.stored, this.intended] = [stored, new Map(stored)];
    return [...old.keys(), ...stored.keys()].some(differs);
  }

  #byPlace(pairs) {
    return new Map(pairs.map(([epoch, stage]) => [epoch - this.night.first_epoch, stage]));
  }
}

function put(stages, place, stage) {
  if (stage === undefined) stages.delete(place);
  else stages.set(place, stage);
}
