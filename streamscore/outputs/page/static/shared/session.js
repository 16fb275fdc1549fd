// Signing in and out. A page whose password has been changed asks in place, so that its alarm and its unsent actions live on.

import { button, element, setText } from "./dom.js";

const SLOWEST_ANSWER_MS = 120000;

const password = Object.assign(element("input"), { type: "password", name: "token", required: true, autocomplete: "current-password", ariaLabel: "Password", placeholder: "Password" });
const reason = element("span");
const form = element("form", "banner sign-in", reason, element("span", "row", password, element("button", "primary", "Sign in")));
const signOut = button("Sign out", async () => {
  await fetch("sign-out", { method: "POST" });
  location.reload();
});

export const isSignedOut = () => form.isConnected;

export function askToSignIn() {
  if (isSignedOut()) return;
  setText(reason, "Sign in again. The password has been changed, or this browser was signed out.");
  document.querySelector("header").after(form);
}

export const noteSignedIn = () => form.remove();

form.onsubmit = async (event) => {
  event.preventDefault();
  const body = new URLSearchParams({ token: password.value });
  const response = await fetch(location.href, { method: "POST", body }).catch(() => null);
  password.value = "";
  if (!response?.ok) return setText(reason, response?.status === 401 ? "That password is wrong." : "streamscore does not answer.");
  noteSignedIn();
  dispatchEvent(new Event("signed-in"));
};

export function offerSignOut({ signed_in }) {
  if (signed_in && !signOut.isConnected) document.querySelector("footer").append(Object.assign(signOut, { className: "plain" }));
}

// The server has turned the token into a cookie, so it need not stay in the address bar.
export function forgetToken() {
  const address = new URL(location.href);
  address.searchParams.delete("token");
  history.replaceState(null, "", address);
}

// Null if there is no answer.
export async function fetchJson(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(SLOWEST_ANSWER_MS) }).catch(() => null);
  if (response?.status === 401) askToSignIn();
  if (!response?.ok) return null;
  noteSignedIn();
  return response.json().catch(() => null);
}
