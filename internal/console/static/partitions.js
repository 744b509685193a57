// The partition chooser, which decides what the two pictures show.

/** @import {Part, Reading} from "./types.js" */

import { byPartition } from "./arrange.js";
import { byId, el, fill, withAttributes } from "./dom.js";
import { number } from "./format.js";
import { showOverlap } from "./overlap.js";
import { resetPicture, showPicture } from "./picture.js";

const chooser = /** @type {HTMLSelectElement} */ (byId("partition"));

/** @type {Reading | undefined} */
let shown;
/** @type {Part[]} */
let parts = [];
let chosen = "";

/** The partition in view, or "" for all of them. */
export const chosenPartition = () => chosen;

/** @param {Reading} reading */
export function showParts(reading) {
  if (reading.parts === shown?.parts) return;
  if (reading.table.id !== shown?.table.id) {
    chosen = "";
    resetPicture();
  }
  shown = reading;
  // A replica lists a part as materialized only if it is on its own disk. The plan knows of the others' disks.
  const built = new Set((reading.plan.running ?? []).filter(({ stage }) => stage !== "materializing").map(({ name }) => name));
  parts = reading.parts.map((part) => (part.state === "volatile" && built.has(part.name) ? { ...part, state: "materialized" } : part));
  show();
}

function show() {
  const partitions = byPartition(parts);
  if (!partitions.has(chosen)) chosen = "";
  /** @param {string} value @param {string} label */
  const option = (value, label) => withAttributes(el("option", label), { value });
  fill("partition", option("", `All partitions (${number(partitions.size)})`), ...[...partitions.keys()].map((name) => option(name, name)));
  if (chooser.value !== chosen) chooser.value = chosen;
  chooser.hidden = !shown?.table.partition_by;
  showPicture(partitions.get(chosen) ?? parts);

  // Overlap only means something within a partition. Unless one is chosen, the most crowded is of most interest.
  const [crowded] = [...partitions].reduce((most, next) => (next[1].length > most[1].length ? next : most), ["", []]);
  const partition = chosen || crowded;
  showOverlap(partitions.get(partition) ?? [], partitions.size > 1 ? partition : "");
}

chooser.addEventListener("change", () => {
  chosen = chooser.value;
  resetPicture();
  show();
});
