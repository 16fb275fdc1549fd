// A request to the review. It names the `night` that this tab shows, so that another night's review refuses it.

import { address } from "../shared/dom.js";

const GONE = 410;

export async function ask(path, night, change) {
  const post = change && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(change) };
  const response = await fetch(address(path, { night: night?.night_id }), post).catch(() => {
    throw new Error("streamscore does not answer: start the review again, and open the address that it prints.");
  });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { otherNight: response.status === GONE });
  return response.json();
}
