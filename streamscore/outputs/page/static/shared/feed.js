// The connection to streamscore, and the judge of whether what it last said still holds.

import { learnServerTime } from "./actions.js";
import { askToSignIn, isSignedOut, noteSignedIn, offerSignOut } from "./session.js";

const FRESH_MS = 4000;
const CHECK_MS = 250;
const RETRY_MS = 1000;
const GIVE_UP_MS = 15000;

// Calls update(frame, fresh) for each frame, and update({}, false) when the last one has grown old.
export function follow(path, update) {
  const address = new URL(path, location.href);
  address.protocol = address.protocol.replace("http", "ws");
  let [socket, fresh, askedAt, heardAt] = [null, null, Date.now(), Date.now()];

  // The wall clock, because it also runs while a laptop sleeps.
  const since = (moment) => Math.abs(Date.now() - moment);

  function lose() {
    if (fresh !== false) update({}, (fresh = false));
  }

  function drop() {
    socket.onmessage = socket.onclose = null;
    socket.close();
    socket = null;
    lose();
    setTimeout(connect, RETRY_MS);
    if (!isSignedOut()) findOutWhy();
  }

  // A WebSocket does not tell why it was refused.
  async function findOutWhy() {
    const response = await fetch("static/shared/icon.svg").catch(() => null);
    if (response?.status !== 401 || fresh) return;
    askToSignIn();
    update({}, false);
  }

  function connect() {
    askedAt = heardAt = Date.now();
    socket = new WebSocket(address);
    socket.onclose = drop;
    socket.onmessage = ({ data }) => {
      // A frame that was held up on the way is as old as the request for it.
      heardAt = Date.now();
      fresh = since(askedAt) < FRESH_MS;
      const frame = JSON.parse(data);
      noteSignedIn();
      if (frame.site) offerSignOut(frame.site);
      if (frame.time_s && fresh) learnServerTime(frame.time_s);
      update(frame, fresh);
      askedAt = Date.now();
      socket.send("next");
    };
  }

  function check() {
    if (since(heardAt) > FRESH_MS) lose();
    if (socket && since(heardAt) > GIVE_UP_MS) drop();
  }

  connect();
  setInterval(check, CHECK_MS);
  document.addEventListener("visibilitychange", check);
}
