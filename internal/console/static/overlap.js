// The picture of zonemaps: each object in the store is a bar over its keys, and bars that share a key are stacked.

/** @import {Part} from "./types.js" */

import { begin, keepDrawn } from "./canvas.js";
import { byId, el, fill } from "./dom.js";
import { counted, number } from "./format.js";

const canvas = /** @type {HTMLCanvasElement} */ (byId("overlap"));

/** @type {{left: number, right: number, lane: number, active: boolean}[]} */
let bars = [];
let depth = 0;

/** @param {Part[]} parts of one partition @param {string} partition its name, if the table has others */
export function showOverlap(parts, partition) {
  const zones = parts
    .filter((part) => part.state === "normal")
    .flatMap(({ objects, active }) => objects.flatMap(({ zonemap }) => (zonemap?.max_order ? [{ ...zonemap, active }] : [])));
  // Keys have an order but no distance, so the bounds are spaced evenly.
  const bounds = [...new Set(zones.flatMap((zone) => [zone.min_order, zone.max_order]))].sort();
  const rank = new Map(bounds.map((bound, i) => [bound, i]));
  bars = zones.map(({ min_order: min, max_order: max, active }) => ({
    left: (rank.get(min) ?? 0) / bounds.length, right: ((rank.get(max) ?? 0) + 1) / bounds.length, lane: 0, active,
  }));
  bars.sort((a, b) => a.left - b.left);

  // Taken from left to right into the first free lane, the bars need just as many lanes as the deepest overlap.
  /** @type {number[]} */
  const ends = [];
  for (const bar of bars) {
    const free = ends.findIndex((end) => end <= bar.left);
    bar.lane = free < 0 ? ends.length : free;
    ends[bar.lane] = bar.right;
  }
  depth = ends.length;

  const objects = `${counted(bars.length, "object")} in the store${partition && ` for partition ${partition}`}`;
  if (bars.length === 0) fill("overlap-summary", "No object in the store has a key range.");
  else if (depth === 1) fill("overlap-summary", `${objects}. None overlaps another.`);
  else fill("overlap-summary", `${objects}, by key range. At most ${number(depth)} share a key.`);
  const least = zones.find((zone) => zone.min_order === bounds[0]);
  const greatest = zones.find((zone) => zone.max_order === bounds.at(-1));
  fill("overlap-keys", el("code", least?.min ?? ""), el("code", greatest?.max ?? ""));
  draw();
}

function draw() {
  const { pen, width, height, colours } = begin(canvas);
  const lane = Math.min(14, (height - 2) / depth);
  pen.fillStyle = colours.line;
  pen.fillRect(0, height - 1, width, 1);
  pen.fillStyle = colours.normal;
  for (const bar of bars) {
    const length = (bar.right - bar.left) * width;
    pen.globalAlpha = bar.active ? 1 : 0.45;
    pen.fillRect(bar.left * width, height - 1 - (bar.lane + 1) * lane, length > 3 ? length - 1 : length, lane > 2 ? lane * 0.7 : lane);
  }
}

keepDrawn(canvas, draw);
