// One bed in the overview.

import { drawing, TimeAxis } from "../charts/chart.js";
import { hypnogramPlot } from "../charts/hypnogram.js";
import { Series } from "../charts/series.js";
import { indexPaths } from "../charts/trend.js";
import { acknowledge, alertChips, mayWork, noteTime } from "../shared/controls.js";
import { address, button, element, link, setChildren, setText } from "../shared/dom.js";
import { LOW_BATTERY, PRIORITIES, readingOf, unheard } from "../shared/reading.js";
import { countdown, duration, sentence } from "../shared/words.js";

export const stripPaths = (mode, series, axis) => (mode === "sleep" ? hypnogramPlot(series, axis).paths : indexPaths(series, axis));

export class Tile {
  markers = [];

  constructor(name, onWork) {
    const parts = ["mark", "value", "sure", "caption", "alerts", "plot", "slept", "warning"];
    this.parts = Object.fromEntries(parts.map((part) => [part, element("span", part)]));
    const { mark, value, sure, caption, alerts, plot, slept, warning } = this.parts;
    const title = link(element("bdi", "", name), address("./", { bed: name }), "name");
    this.work = Object.assign(button("⋯", () => onWork(name), "work"), { ariaLabel: `Actions for ${name}` });
    this.acknowledge = button("Acknowledge", () => acknowledge(this.about, this.shown), "primary");
    const reading = element("span", "reading", value, element("span", "beside", mark, sure));
    const heading = element("span", "heading", title, this.work);
    this.node = element("div", "", heading, reading, caption, plot, slept, alerts, warning, this.acknowledge);
  }

  show(site, fresh) {
    const present = (this.shown = fresh ? this.present : unheard(this.present));
    this.reading = readingOf(this.about, present);
    const { value, caption, tone, priority, stage, confidence, held, alerts, signal, advice, remark, lasting } = this.reading;
    const { parts, node } = this;
    node.className = `card tile ${stage ? `stage-${stage}` : ""}`;
    node.dataset.tone = tone;
    if (priority) node.dataset.priority = priority;
    else delete node.dataset.priority;
    node.title = [this.about.bed, caption, signal !== "good" && advice, remark, present.warning].filter(Boolean).join("\n");
    const marks = [
      this.about.simulated ? "simulated" : this.about.replay && "replay",
      present.suppressed && "suppressed now",
      present.muscle_warning && "muscle activity",
      signal === "fair" && "check signal",
      present.note && "note",
      present.battery != null && present.battery < LOW_BATTERY && `battery ${present.battery.toFixed(0)}%`,
      present.silenced_s && `silent ${countdown(present.silenced_s)}`,
    ];
    setText(parts.mark, marks.filter(Boolean).join(", "));
    setText(parts.value, value);
    parts.value.classList.toggle("held", held === true);
    setText(parts.sure, confidence == null ? "" : `${Math.round(100 * confidence)}% confidence`);
    setText(parts.caption, sentence(lasting) ?? caption);
    const slept = this.totals && !this.totals.from_s && `Slept ${duration(this.totals.total_sleep_min)}`;
    const note = this.markers.at(-1);
    setText(parts.slept, [slept, note && `${noteTime(this.about, note)} ${note.text}`].filter(Boolean).join(" · "));
    setChildren(parts.alerts, alertChips(alerts));
    setText(parts.warning, present.alarm_ringing ? "The wake alarm is ringing" : present.warning);
    this.work.hidden = !mayWork(site, this.about);
    this.acknowledge.hidden = this.work.hidden || tone !== "alert";
  }

  // An offline bed can raise no alert. It has a `problem` unless it was stopped on purpose.
  get sound() {
    return this.reading.sound ?? (this.shown.state === "offline" && this.shown.problem ? "low" : null);
  }

  // 0 for a bed that needs no attention. Alerts that nobody has answered come first, by their priority.
  get urgency() {
    const { tone, priority, alerts } = this.reading;
    if (tone === "alert") return 3 + PRIORITIES.indexOf(priority);
    return tone === "fault" ? 2 : Number(Boolean(alerts.length || this.shown.warning || this.shown.alarm_ringing));
  }

  showStrip() {
    const series = new Series().merge(this.strip);
    const fromS = Math.max(series.firstKnown() * series.stepS, series.end * series.stepS - this.strip.span_s);
    const axis = new TimeAxis({ fromS, toS: fromS + this.strip.span_s });
    this.parts.plot.replaceChildren(drawing(stripPaths(this.about.mode, series, axis)));
  }
}
