// The buttons. An action goes on, and keeps its outcome, while another table is in view.

/** @import {Merge, Reading, Stats} from "./types.js" */
/** @typedef {(reading: Reading, say: (text: string) => void) => Promise<string>} Action returns its outcome */

import { call, Refusal, tablePath } from "./api.js";
import { byId, fill } from "./dom.js";
import { bytes, clock, counted } from "./format.js";
import { chosenPartition } from "./partitions.js";

const dialog = /** @type {HTMLDialogElement} */ (byId("confirm"));

/** @type {Record<string, Action>} by the id of the button */
const actions = {
  async pause({ table, plan }) {
    await call("PATCH", tablePath(table.name), { settings: { auto_merge: plan.auto_merge ? "off" : "on" } });
    return plan.auto_merge ? "Merges are paused on every replica. Inserts are refused if too many parts pile up." : "Merges have resumed.";
  },

  async settle({ table }, say) {
    say("Settling…");
    /** @type {Stats} */
    const stats = await call("POST", `${tablePath(table.name)}/settle`);
    return `Settled, with ${counted(stats.active_parts, "active part")}.`;
  },

  async merge({ table }, say) {
    const [path, partition] = [`${tablePath(table.name)}/merge`, chosenPartition()];
    const what = partition ? `partition ${partition} of ${table.name}` : table.name;
    /** @type {Merge[]} */
    const merges = await call("POST", path, { partition, dry_run: true });
    const sources = merges.reduce((sum, merge) => sum + (merge.sources?.length ?? 0), 0);
    const size = merges.reduce((sum, merge) => sum + merge.bytes, 0);
    const effect = merges.length === 0
      ? "There are no parts to join now. Any part that is not in the store yet is uploaded."
      : `This merges ${counted(sources, "part")} (${bytes(size)}) into ${merges.length === 1 ? "one" : "one for each partition"}, ` +
        "and uploads the result. Inserts and reads go on meanwhile.";
    if (!(await confirmed(`Merge ${what}?`, effect))) return "";
    say(`Merging ${what}… Keep this tab open until it is done.`);
    await call("POST", path, { partition });
    return `Merged ${what}.`;
  },
};

/** @param {string} title @param {string} text @returns {Promise<boolean>} */
function confirmed(title, text) {
  if (dialog.open) return Promise.resolve(false); // one answer must not confirm two questions
  fill("confirm-title", title);
  fill("confirm-text", text);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === "merge"), { once: true }));
}

/** @type {Reading | undefined} */
let shown;
/** @type {Map<string, {busy: Set<string>, text: string, failed: boolean}>} by table id */
const progress = new Map();

/** Forgets the refusals that another token got. */
export function forgetFailures() {
  for (const state of progress.values()) if (state.failed) Object.assign(state, { text: "", failed: false });
}

/** @param {Reading} reading */
export function showActions(reading) {
  shown = reading;
  const state = progress.get(reading.table.id);
  // A disabled button would lose the keyboard's focus.
  for (const id of Object.keys(actions)) byId(id).setAttribute("aria-disabled", String(state?.busy.has(id) ?? false));
  byId("outcome").classList.toggle("bad", state?.failed ?? false);
  fill("outcome", state?.text ?? "");
}

/** @param {() => Promise<void>} refresh reads the server again */
export function enableActions(refresh) {
  for (const [id, action] of Object.entries(actions)) {
    byId(id).addEventListener("click", async () => {
      if (!shown) return;
      const state = progress.get(shown.table.id) ?? { busy: new Set(), text: "", failed: false };
      if (state.busy.has(id)) return;
      progress.set(shown.table.id, state);
      /** @param {string} text */
      const say = (text, failed = false) => {
        Object.assign(state, { text, failed });
        if (shown) showActions(shown);
      };
      state.busy.add(id);
      say("");
      try {
        const outcome = await action(shown, say);
        if (outcome) await refresh();
        state.busy.delete(id);
        say(outcome && `${clock(Date.now())} · ${outcome}`);
      } catch (error) {
        state.busy.delete(id);
        if (!(error instanceof Refusal)) say("The server did not answer, so this may or may not have been done.", true);
        else say(`That ${error.status === 403 ? "is not allowed" : "failed"}: ${error.message}`, true);
      }
    });
  }
}
