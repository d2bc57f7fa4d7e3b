// Keeps the page fresh, and answers its controls.

import { call, hasToken, setToken } from "./api.js";
import { byId, show } from "./dom.js";
import { explain } from "./explain.js";
import { showPicture } from "./picture.js";
import { showState, showSummary } from "./summary.js";
import { showTables } from "./tables.js";
import { read } from "./view.js";
import { count } from "./words.js";

const INTERVAL_MS = 2000;
const TYPING_PAUSE_MS = 250;
const main = document.querySelector("main");

let view;
let timer;
let latest = 0;

function refreshIn(delay) {
  clearTimeout(timer);
  timer = setTimeout(refresh, delay);
}

async function refresh() {
  const turn = ++latest;
  const filter = { search: byId("search").value, stalled: byId("stalled").checked };
  const outcome = await read(filter, view).catch((error) => error);
  if (turn !== latest) return;
  const needsToken = outcome.status === 401;
  byId("login").hidden = !needsToken;
  if (needsToken) return askForToken();
  if (!document.hidden) refreshIn(INTERVAL_MS);

  const hasFailed = outcome instanceof Error;
  main.classList.toggle("stale", hasFailed);
  showFailure(hasFailed && `The gateway does not answer: ${outcome.message}`);
  if (hasFailed) return showState("Unreachable", "bad");
  view = outcome;
  main.hidden = false;
  show("coverage", view.isPartial && `the first ${count(view.connections.length, "connection")}; search for others`);
  showSummary(view);
  showPicture(view);
  showTables(view);
}

function askForToken() {
  main.hidden = true;
  showState("Locked", "warn");
  showFailure();
  show("login-error", hasToken() && "That token is wrong.");
  byId("token").focus();
}

function showFailure(text) {
  byId("failure").hidden = !text;
  show("failure", text);
}

function onSubmit(id, act) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    act();
  });
}

onSubmit("login", () => {
  // A header can hold nothing else, and a token that made every call throw could not be retyped.
  setToken(byId("token").value.replace(/[^ -~]/g, "?"));
  byId("token").value = "";
  refreshIn(0);
});

onSubmit("explain", explain);

byId("connections").addEventListener("click", ({ target }) => {
  if (!target.matches("button") || !confirm(`Close connection ${target.value}?`)) return;
  call(`connections/${target.value}`, {}, "DELETE").then(
    () => refreshIn(0),
    (error) => alert(error.message),
  );
});

for (const id of ["search", "stalled"]) byId(id).addEventListener("input", () => refreshIn(TYPING_PAUSE_MS));
document.addEventListener("visibilitychange", () => refreshIn(0));
refresh();
