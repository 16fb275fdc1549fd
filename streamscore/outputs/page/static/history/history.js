// The past nights of one bed.

import { key, TimeAxis, timeLabels } from "../charts/chart.js";
import { act, bedAddress, forgetOtherStays, ignoreDoubleTaps } from "../shared/actions.js";
import { address, button, byId, element, setText } from "../shared/dom.js";
import { offerDimming } from "../shared/look.js";
import { fetchJson, forgetToken, isSignedOut, offerSignOut } from "../shared/session.js";
import { counted, STAGES } from "../shared/words.js";
import { averages } from "./averages.js";
import { daysSince, longDate, monthOf } from "./calendar.js";
import { Corrections } from "./corrections.js";
import { inWords, nightChart, nightRow, spanOf } from "./night.js";

const FIRST_ROWS = 31;
const MORE_ROWS = 180;
const RENEW_MS = 300000;
const CHECK_STAY_MS = 2000;
const HOUR_S = 3600;
const LEFT_OUT = { poor_coverage: "with a poor signal", short: "too short", in_progress: "not yet over" };

const bed = new URLSearchParams(location.search).get("bed");
const corrections = new Corrections(offerUndo);
let [listing, rows, renewals, shownWidth] = [null, FIRST_ROWS, 0, innerWidth];

// A date may have several nights. A nap comes first only where there is nothing else.
function showLatest() {
  const { nights, now } = listing;
  const latest = nights.find(({ nap }) => !nap) ?? nights[0];
  const parts = latest.nap ? [latest] : nights.filter(({ date, nap }) => date === latest.date && !nap).reverse();
  const recent = [0, 1].includes(daysSince(latest.date, now));
  const title = latest.replay && !latest.simulated ? "Latest replay" : latest.in_progress ? "So far" : latest.nap ? "Latest nap" : recent ? "Last night" : "Latest night";
  const aside = [longDate(latest.date), parts.length > 1 && `in ${parts.length} parts`].filter(Boolean).join(", ");
  const widthPx = Math.min(byId("latest").clientWidth, 560);
  const part = (night) => element("div", "part", inWords(bed, night, corrections), nightChart(night, widthPx));
  byId("latest").replaceChildren(element("div", "top", element("h2", "", title), element("span", "aside", aside)), ...parts.map(part));
}

function showTrends() {
  const span = document.querySelector("[name=span]:checked").value;
  const [dates, means] = [listing.trends.dates.slice(-span), listing.trends.means[span]];
  const reasons = Object.entries(LEFT_OUT).flatMap(([reason, words]) => {
    const count = dates.filter(({ left_out }) => left_out === reason).length;
    return count ? [`${count} ${words}`] : [];
  });
  const basis = means.nights ? `The mean of ${counted(means.nights, "night")}.` : "No whole night with a good signal yet.";
  setText(byId("counted"), reasons.length ? `${basis} Left out: ${reasons.join(", ")}.` : basis);
  byId("figures").replaceChildren(...(means.nights ? averages(dates, means) : []));
}

// The axis spans the nights. A nap outside it is given by its times, so that it does not squeeze them.
function showNights() {
  const shown = listing.nights.slice(0, rows);
  const spans = (shown.some(({ nap }) => !nap) ? shown.filter(({ nap }) => !nap) : shown).flatMap(spanOf);
  const [fromS, toS] = [Math.floor(Math.min(...spans) / HOUR_S), Math.ceil(Math.max(...spans) / HOUR_S)].map((hour) => hour * HOUR_S);
  const axis = new TimeAxis({ fromS, toS, startedS: 0, utcOffsetS: 0, widthPx: Math.min(byId("nights").clientWidth * 1.2, 700) });
  const months = new Map();
  const opened = [...document.querySelectorAll(".night[open]")].map(({ dataset }) => dataset.night);
  for (const night of shown) {
    const month = monthOf(night.date);
    if (!months.has(month)) months.set(month, element("section", "", element("h3", "", month), timeLabels(axis)));
    months.get(month).append(Object.assign(nightRow(bed, night, axis, corrections), { open: opened.includes(night.id) }));
  }
  byId("nights").replaceChildren(...months.values());
  const seen = STAGES.filter(({ letter }) => shown.some(({ hypnogram }) => hypnogram.includes(letter)));
  byId("keys").replaceChildren(...seen.map(({ name, label }) => key(`stage-${name}`, label)), key("unscorable", "Unscorable"));
  byId("earlier").hidden = shown.length === listing.nights.length;
  setText(byId("earlier"), `Show earlier nights (${listing.nights.length - shown.length} more)`);
}

async function renew() {
  const asked = ++renewals;
  const fresh = await fetchJson(address("history/nights", { bed }));
  if (asked !== renewals) return;
  setText(byId("warning"), fresh || isSignedOut() ? "" : "streamscore does not answer, so newer nights may be missing here.");
  byId("empty").hidden = !fresh || fresh.nights.length > 0;
  if (!fresh) return;
  const unchanged = JSON.stringify({ ...fresh, now: fresh.now.slice(0, 10) }) === JSON.stringify({ ...listing, now: listing?.now.slice(0, 10) });
  if (fresh.stay !== listing?.stay) byId("changed").replaceChildren();
  listing = corrections.listing = fresh;
  if (!unchanged) show();
}

function show() {
  const { nights, removed } = listing;
  forgetOtherStays(listing);
  offerSignOut(listing.site);
  setText(byId("name"), listing.bed);
  setText(byId("empty"), "No night has been recorded yet. Tomorrow morning it will be here.");
  byId("simulated").hidden = !nights.some(({ simulated }) => simulated);
  byId("replayed").hidden = !nights.some(({ replay, simulated }) => replay && !simulated);
  byId("removed").hidden = !removed.length;
  byId("removed").replaceChildren(element("summary", "", `Removed nights (${removed.length})`), ...corrections.removedNights());
  document.querySelector("main").hidden = !nights.length;
  if (!nights.length) return ["latest", "figures", "nights"].forEach((id) => byId(id).replaceChildren());
  showLatest();
  showTrends();
  showNights();
}

function offerUndo(words, entry) {
  const undo = async () => {
    if (!(await act(listing, "withdraw", entry.id))) return;
    byId("changed").replaceChildren();
    renew();
  };
  byId("changed").replaceChildren(element("bdi", "", words), button("Undo", undo));
  renew();
}

// The last patient's nights must not stay on a page that is open.
async function checkStay() {
  const now = listing && !document.hidden && (await fetchJson(bedAddress(listing.bed)));
  if (now && now.stay !== listing.stay) await renew();
  setTimeout(checkStay, CHECK_STAY_MS);
}

// A night that is still being recorded changes all the time, which must not clear a note that is being typed.
const mayRenew = () => !document.hidden && ![...document.querySelectorAll(".corrections input")].some(({ value }) => value);

forgetToken();
offerDimming();
byId("live").href = address("./", { bed });
byId("spans").onchange = showTrends;
byId("earlier").onclick = () => {
  rows += MORE_ROWS;
  showNights();
};
document.addEventListener("visibilitychange", () => mayRenew() && renew());
// A phone's keyboard changes only the height, and must not clear the note that is being typed.
addEventListener("resize", () => {
  if (listing?.nights.length && shownWidth !== innerWidth) showLatest();
  shownWidth = innerWidth;
});
addEventListener("signed-in", renew);
ignoreDoubleTaps(document.body);
setInterval(() => mayRenew() && renew(), RENEW_MS);
renew().then(checkStay);
