// Whether cues are being given, why not, and the button that stops them.

import { act } from "../shared/actions.js";
import { byId, setText } from "../shared/dom.js";
import { sentence } from "../shared/words.js";

export function showCues(about, { cues }, mayWork) {
  byId("cues").hidden = !cues;
  if (!cues) return;
  const name = `${cues.sham ? "sham " : ""}${cues.cue.endsWith("rem") ? cues.cue.toUpperCase() : cues.cue} cues`;
  const counts = `${cues.count} so far${cues.late ? `, ${cues.late} dropped as late` : ""}`;
  byId("cues").dataset.open = !cues.shut;
  setText(byId("cue-count"), `${sentence(name)}: ${counts}`);
  setText(byId("gate"), cues.shut ? `Held: ${cues.shut}` : "Cueing");
  // Both buttons keep their places, so that a second tap cannot undo the first.
  for (const [id, text, isDone] of [["cues-off", "off", cues.stopped], ["cues-on", "on", !cues.stopped]]) {
    Object.assign(byId(id), { hidden: !mayWork, disabled: isDone, onclick: () => act(about, "cues", text) });
  }
}
