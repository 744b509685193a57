// Polls the server, and decides which page is in view.

/** @import {Reading, Replica, Stats, Table} from "./types.js" */

import { enableActions, forgetFailures, showActions } from "./actions.js";
import { call, hasToken, Refusal, setToken, tablePath } from "./api.js";
import { byId, fill } from "./dom.js";
import { clock } from "./format.js";
import { showPanels } from "./panels.js";
import { showParts } from "./partitions.js";
import { showSidebar } from "./sidebar.js";

const leastPause = 1000;
const longestPause = 15_000;
const listsEvery = 5000;
const logEntries = 30;

const tokenField = /** @type {HTMLInputElement} */ (byId("token"));

/** @type {{tables: Table[], replicas: Replica[], time: number}} */
let lists = { tables: [], replicas: [], time: -Infinity };
/** @type {Reading | undefined} */
let reading;
let round = 0; // a poll that a later one has overtaken shows nothing
let timer = 0;
let failures = 0;
let answered = 0;

/** @param {string} id */
function showPage(id) {
  for (const page of ["sign-in", "empty", "missing", "table"]) byId(page).hidden = page !== id;
}

/** @param {string} label @param {string} tone @param {string} [failure] */
function showConnection(label, tone, failure = "") {
  fill("connection", label);
  byId("connection").className = `badge ${tone}`;
  fill("failure", failure);
  byId("failure").hidden = !failure;
  document.body.classList.toggle("stale", failure !== "");
}

async function readLists() {
  if (performance.now() - lists.time < listsEvery) return lists;
  const [tables, replicas] = await Promise.all([call("GET", "tables"), call("GET", "replicas")]);
  return /** @type {typeof lists} */ ({ tables, replicas, time: performance.now() });
}

/** @param {Table} table @returns {Promise<Reading>} */
async function readTable(table) {
  const path = tablePath(table.name);
  /** @type {Stats} */
  const stats = await call("GET", `${path}/stats`);
  // Only volatile parts change without a log entry, so a table at rest is not listed again.
  const same = reading?.table.id === table.id && reading.stats.position === stats.position ? reading : undefined;
  const [plan, parts, log] = await Promise.all([
    call("GET", `${path}/plan`),
    same && stats.volatile_parts === 0 ? same.parts : call("GET", `${path}/parts?all`),
    same ? same.log : call("GET", `${path}/log?limit=${logEntries}`),
  ]);
  return { table, stats, plan, parts, log };
}

/** @param {string | undefined} name of the table that was asked for */
function show(name) {
  showConnection("Live", "good");
  byId("sign-out").hidden = !hasToken();
  showSidebar(lists.tables, lists.replicas, reading);
  document.title = reading ? `${reading.table.name} · Sinter` : "Sinter";
  if (reading) {
    showPage("table");
    showPanels(reading);
    showParts(reading);
    showActions(reading);
  } else if (lists.tables.length > 0) {
    showPage("missing");
    fill("missing-name", name ?? "");
  } else {
    showPage("empty");
    const server = new URL(".", location.href).href.replace(/\/$/, "");
    fill("first-insert", `sinter insert events FILE --create --order-by COLUMN \\\n  --server ${server}${hasToken() ? " --token TOKEN" : ""}`);
  }
}

function askForToken() {
  showConnection("Locked", "warn");
  showSidebar([], []);
  showPage("sign-in");
  byId("token-refused").hidden = !hasToken();
  byId("sign-out").hidden = true;
  setToken("");
  forgetFailures();
  tokenField.focus();
}

/** @param {unknown} error */
function showFailure(error) {
  const since = answered ? ` What you see is from ${clock(answered)}.` : "";
  if (error instanceof Refusal) showConnection("Failing", "bad", `The server answered: ${error.message}.${since} Trying again.`);
  else showConnection("Offline", "bad", `Cannot reach the server at ${location.host}.${since} Trying again.`);
}

async function poll() {
  clearTimeout(timer);
  const [mine, began] = [++round, performance.now()];
  let name = new URLSearchParams(location.hash.slice(1)).get("table") ?? undefined;
  try {
    const listed = await readLists();
    name ??= reading?.table.name ?? listed.tables[0]?.name;
    const table = listed.tables.find((candidate) => candidate.name === name);
    const read = table && (await readTable(table));
    if (mine !== round) return;
    [lists, reading, failures, answered] = [listed, read, 0, Date.now()];
  } catch (error) {
    if (mine !== round) return;
    lists.time = -Infinity;
    const status = error instanceof Refusal ? error.status : 0;
    if (status === 401) return askForToken();
    // A table that was dropped just now is no failure: the next list leaves it out.
    if (status !== 404 || failures > 0) showFailure(error);
    return pollIn(leastPause * 2 ** failures++);
  }
  // The slower the answers, the rarer the questions.
  pollIn(4 * (performance.now() - began));
  show(name);
}

/** @param {number} pause */
function pollIn(pause) {
  if (!document.hidden) timer = setTimeout(poll, Math.min(Math.max(pause, leastPause), longestPause));
}

function refresh() {
  lists.time = -Infinity;
  return poll();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(tokenField.value.trim());
  tokenField.value = "";
  byId("token-refused").hidden = true;
  refresh();
});
byId("sign-out").addEventListener("click", () => {
  setToken("");
  refresh();
});
document.addEventListener("visibilitychange", () => {
  if (document.hidden) clearTimeout(timer);
  else if (byId("sign-in").hidden) poll();
});
addEventListener("hashchange", refresh);
enableActions(refresh);
poll();
