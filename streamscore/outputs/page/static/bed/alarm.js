// The wake window, and the alarm when it rings.

import { act } from "../shared/actions.js";
import { byId, setText } from "../shared/dom.js";
import { isReachable } from "../shared/reading.js";
import { playOnce } from "../shared/sound.js";
import { duration } from "../shared/words.js";

// As streamscore itself: it rings up to an hour late, and for a quarter of an hour.
const RINGS_UP_TO_LATE_S = 3600;
const RINGS_FOR_S = 900;

const chosen = () => `${byId("opens").value}-${byId("deadline").value}`;

export class Alarm {
  wakeWindow = null;
  deadlineS = null;
  // The ring that is due: `id` is the bed's name for it, or null while this page rings by itself.
  ring = null;
  // The last ring that was stopped on this page. The next is another, and sounds.
  stopped = null;
  screenLock = null;

  constructor(onChange) {
    byId("alarm").onsubmit = (event) => {
      event.preventDefault();
      act(this.about, "wake_window", chosen());
    };
    byId("alarm").oninput = onChange;
    setInterval(() => this.alone && onChange(), 1000);
    byId("alarm-off").onclick = () => act(this.about, "wake_window", "off");
    byId("alarm-try").onclick = () => playOnce("wake");
    byId("alarm-stop").onclick = () => byId("ringing").close();
    byId("ringing").onclose = () => {
      if (!this.ringing || byId("ringing").open) return;
      this.stop();
      onChange();
    };
    // Safari grants the lock only during a tap.
    addEventListener("click", () => this.keepScreenOn(true), { capture: true });
  }

  // This browser falls quiet at once, also for a viewer, and whether or not streamscore answers.
  stop() {
    this.stopped = this.ring;
    if (this.mayWork && this.ring.id) act(this.about, "stop_alarm", this.ring.id);
  }

  show(about, present, mayWork) {
    // A bed that is starting may not have read its alarm yet.
    const known = isReachable(present) && (present.state !== "preparing" || !this.wakeWindow || "wake_window" in present);
    const nowS = Date.now() / 1000;
    if (about.stay !== this.about?.stay) this.wakeWindow = this.deadlineS = this.ring = this.stopped = null;
    Object.assign(this, { about, mayWork, alone: !known });
    if (known) this.follow(present, nowS);
    else this.keepDeadline(nowS);
    this.ringing = this.ring !== null && this.ring !== this.stopped && nowS < this.ring.untilS;
    if (this.ringing && !byId("ringing").open) byId("ringing").showModal();
    if (!this.ringing) byId("ringing").close();

    byId("alarm").hidden = !about.has_alarm || !(mayWork || this.wakeWindow);
    byId("alarm").dataset.alarm = !this.wakeWindow ? "off" : known ? "set" : "lost";
    byId("alarm-fields").hidden = !mayWork;
    byId("alarm-fields").disabled = !known;
    // Both buttons keep their places, so that a second tap cannot undo the first.
    byId("alarm-off").disabled = byId("alarm-try").hidden = !this.wakeWindow;
    byId("alarm-set").disabled = chosen() === this.wakeWindow;
    byId("alarm-set").className = this.wakeWindow ? "primary" : "";
    setText(byId("alarm-state"), this.words(known, nowS));
    this.keepScreenOn();
  }

  follow({ wake_window: wakeWindow = null, alarm_s: deadlineS = null, alarm_ringing: id = null }, nowS) {
    if (wakeWindow && wakeWindow !== this.wakeWindow) [byId("opens").value, byId("deadline").value] = wakeWindow.split("-");
    // streamscore has come back, and rings late for the deadline that was already stopped here.
    const isOwed = this.stopped?.id === null && wakeWindow === this.stopped.wakeWindow && nowS < this.stopped.deadlineS + RINGS_UP_TO_LATE_S;
    this.ring = id && (id === this.stopped?.id ? this.stopped : { id, untilS: nowS + RINGS_FOR_S });
    if (id && isOwed) this.stop();
    Object.assign(this, { wakeWindow, deadlineS: id || (isOwed && deadlineS <= nowS) ? null : deadlineS });
  }

  // The sleeper must be woken also when the network or streamscore is down, so the page rings by its own clock.
  keepDeadline(nowS) {
    const { wakeWindow, deadlineS } = this;
    if (!deadlineS || nowS < deadlineS) return;
    if (nowS < deadlineS + RINGS_UP_TO_LATE_S) this.ring = { id: null, wakeWindow, deadlineS, untilS: nowS + RINGS_FOR_S };
    this.deadlineS = null;
  }

  words(known, nowS) {
    if (!this.wakeWindow) return known ? "No alarm is set." : "";
    const [opens, deadline] = this.wakeWindow.split("-");
    if (!known && !this.deadlineS) return "The alarm cannot ring here until streamscore is back.";
    if (!known) return `Without streamscore, this page rings by itself at ${deadline}. Keep it open and the screen on.`;
    const leftMin = this.deadlineS ? (this.deadlineS - nowS) / 60 : 0;
    const when = opens === deadline ? `at ${deadline}` : `in light sleep from ${opens}, at the latest at ${deadline}`;
    return `Rings ${when}${leftMin > 0 ? ` (in ${duration(Math.ceil(leftMin))})` : ""}. Keep this page open and the screen on.`;
  }

  // A locked phone stops its pages. Browsers offer this only on localhost and over HTTPS.
  keepScreenOn(isTap = false) {
    if (this.wakeWindow === null || document.hidden) {
      this.screenLock?.then((lock) => lock?.release());
      [this.screenLock, this.isRefused] = [null, false];
    } else if (!this.screenLock || (isTap && this.isRefused)) {
      const refused = () => void (this.isRefused = true);
      this.isRefused = false;
      this.screenLock = navigator.wakeLock?.request("screen").then((lock) => Object.assign(lock, { onrelease: refused }), refused);
    }
  }
}
