// Sends actions to the beds. One that is not confirmed is sent again, with the same id, until it is.

import { button, element, setText } from "./dom.js";
import { askToSignIn } from "./session.js";
import { eventWords } from "./words.js";

const PATIENCE_MS = 8000;
const RETRY_MS = 1000;
const DOUBLE_TAP_MS = 2000;
// A note that is delivered later than this is given the time at which it was made.
const LATE_MS = 5000;

// Oldest first. A bed's actions are sent one after another, so that they arrive in order.
const unconfirmed = [];
let [latest, serverAheadMs] = [null, null];
// The feed tells of a new patient a moment after this page's own request for one is confirmed.
const nextStays = new Map();
const stayNow = (bed, stay) => nextStays.get(JSON.stringify([bed, stay])) ?? stay;

const waiting = element("span");
const notice = element("p", "banner unconfirmed", waiting, button("Stop trying", () => cancel(({ hasFailed }) => hasFailed)));
Object.assign(notice, { hidden: true, role: "alert" });

export const bedAddress = (bed, part = "") => `api/beds/${encodeURIComponent(bed)}${part && `/${part}`}`;

// The browser's own clock may be wrong, and the bed's decides.
export const learnServerTime = (timeS) => (serverAheadMs = 1000 * timeS - Date.now());

// crypto.randomUUID exists only over https.
const newId = () => Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");

// Resolves to the stored entry. Null means that the bed refused it and the user was told why, or that it was cancelled.
export function act({ bed, stay }, kind, text = "", time = undefined) {
  const key = JSON.stringify([bed, stay, kind, text, time]);
  const isRepeat = latest?.key === key && (unconfirmed.includes(latest) || (kind === "note" && Date.now() - latest.madeMs < DOUBLE_TAP_MS));
  if (isRepeat) return latest.done;
  const isAdmitting = unconfirmed.some((other) => other.bed === bed && other.fields.kind === "new_patient");
  stay = isAdmitting ? undefined : stayNow(bed, stay);
  const action = { bed, key, fields: { kind, text, time, stay, id: newId() }, madeMs: Date.now() };
  const before = unconfirmed.findLast((other) => other.bed === bed);
  unconfirmed.push((latest = action));
  action.done = Promise.resolve(before?.done).then(() => deliver(action));
  return action.done;
}

// What was meant for the last patient must neither reach the next, nor stay on show.
export const forgetOtherStays = ({ bed, stay }) => cancel((action) => action.bed === bed && action.fields.stay != null && action.fields.stay !== stayNow(bed, stay));

async function deliver(action) {
  while (unconfirmed.includes(action)) {
    const { status, answer } = await post(action);
    if (!unconfirmed.includes(action)) break;
    if (status === 401) askToSignIn();
    else if (status && status < 500) {
      cancel((other) => other === action);
      if (status < 300 && answer.kind === "new_patient") nextStays.set(JSON.stringify([action.bed, action.fields.stay]), answer.details.stay);
      if (status < 300) return answer;
      if (latest === action) latest = null;
      ask("That was not done", answer.error);
      break;
    }
    for (const other of unconfirmed) if (other.bed === action.bed) Object.assign(other, { hasFailed: true, problem: answer?.error });
    showUnconfirmed();
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
  return null;
}

async function post({ bed, fields, madeMs }) {
  const isLate = fields.kind === "note" && serverAheadMs !== null && Date.now() - madeMs > LATE_MS;
  const time = fields.time ?? (isLate ? new Date(madeMs + serverAheadMs).toISOString() : undefined);
  try {
    const response = await fetch(bedAddress(bed, "actions"), {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ ...fields, time }),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    return { status: response.status, answer: await response.json() };
  } catch {
    return {};
  }
}

function cancel(which) {
  for (const action of unconfirmed.filter(which)) unconfirmed.splice(unconfirmed.indexOf(action), 1);
  showUnconfirmed();
}

function showUnconfirmed() {
  const failed = unconfirmed.filter(({ hasFailed }) => hasFailed);
  const named = failed.map(({ bed, fields: { kind, text } }) => `“${eventWords({ event: kind === "note" ? "marker" : kind, text })}” for ${bed}`);
  setText(waiting, failed.length ? `Not saved yet: ${named.join(", ")}. ${failed[0].problem ?? "streamscore does not answer."} This page keeps trying.` : "");
  notice.hidden = !failed.length;
  const home = document.querySelector("dialog#work[open]") ?? document.body;
  if (failed.length && notice.parentNode !== home) home.append(notice);
}

addEventListener("beforeunload", (event) => unconfirmed.some(({ hasFailed }) => hasFailed) && event.preventDefault());

// Without `yes` it only informs.
export function ask(title, words, yes = null) {
  const answers = [button(yes ? "Cancel" : "Close", () => dialog.close()), yes && button(yes, () => dialog.close("yes"), "primary")];
  const dialog = element("dialog", "card question", element("h2", "", title), element("p", "", words), element("div", "row", ...answers));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes"))).finally(() => dialog.remove());
}

// A button may have turned into its opposite, or made way for another, between the two halves of a double tap.
export function ignoreDoubleTaps(node) {
  const ignore = (event) => {
    if (event.detail < 2 || !event.target.closest("button")) return;
    event.stopPropagation();
    event.preventDefault();
  };
  node.addEventListener("click", ignore, { capture: true });
}
