// Where parts go in the picture. Positions along the block axis run from 0 to 1.

/** @import {Part} from "./types.js" */
/** @typedef {{part: Part, left: number, right: number, row: number}} Box */
/** @typedef {{boxes: Box[], levels: number[], ticks: {at: number, label: string}[], axis: string}} Arrangement */

import { number } from "./format.js";

/** @param {Part[]} parts */
export function byPartition(parts) {
  /** @type {Map<string, Part[]>} */
  const groups = new Map();
  for (const part of parts) {
    if (!groups.has(part.partition)) groups.set(part.partition, []);
    groups.get(part.partition)?.push(part);
  }
  return groups;
}

/**
 * Puts partitions side by side, and each level in a row. A stretch of blocks in which no part begins or ends is as wide
 * as the logarithm of its length: on an even scale, an old table's newest parts would be too thin to see.
 * @param {Part[]} parts
 * @returns {Arrangement} with the boxes from left to right
 */
export function arrange(parts) {
  const levels = [...new Set([0, 1, 2, ...parts.map((part) => part.level)])].sort((a, b) => a - b);
  const partitions = byPartition(parts);
  const several = partitions.size > 1;
  /** @type {Arrangement} */
  const { boxes, ticks } = { boxes: [], ticks: [], levels, axis: "" };
  let x = 0;
  for (const [partition, members] of partitions) {
    if (x > 0) x += 1;
    if (several) ticks.push({ at: x, label: partition });
    /** @type {Map<number, number>} how many more parts begin than end at a block */
    const opened = new Map();
    for (const { min_block: first, max_block: last } of members) {
      opened.set(first, (opened.get(first) ?? 0) + 1);
      opened.set(last + 1, (opened.get(last + 1) ?? 0) - 1);
    }
    const edges = [...opened.keys()].sort((a, b) => a - b);
    const places = new Map();
    let open = 0;
    edges.forEach((edge, i) => {
      places.set(edge, x);
      open += opened.get(edge) ?? 0;
      if (open === 0) return; // these blocks went to other partitions, or to deletes
      if (!several) ticks.push({ at: x, label: number(edge) });
      x += 1 + 2 * Math.log2(edges[i + 1] - edge);
    });
    for (const part of members) {
      boxes.push({ part, left: places.get(part.min_block), right: places.get(part.max_block + 1), row: levels.indexOf(part.level) });
    }
  }
  const length = Math.max(x, 24); // a young table's parts keep a modest width
  for (const box of boxes) [box.left, box.right] = [box.left / length, box.right / length];
  for (const tick of ticks) tick.at /= length;
  boxes.sort((a, b) => a.left - b.left || a.row - b.row);
  return { boxes, levels, ticks, axis: several ? "Partition" : "Block" };
}

/**
 * The box that a key leads to: along the row, or to the nearest in the next row that has any.
 * @param {Box[]} boxes @param {Box} from @param {string} key
 * @returns {Box | undefined}
 */
export function neighbour(boxes, from, key) {
  const row = boxes.filter((box) => box.row === from.row);
  const along = { ArrowLeft: row.indexOf(from) - 1, ArrowRight: row.indexOf(from) + 1, Home: 0, End: row.length - 1 }[key];
  if (along !== undefined) return row[along];
  const [direction, middle] = [key === "ArrowUp" ? 1 : -1, (from.left + from.right) / 2];
  /** @param {Box} box */
  const distance = (box) => Math.max(0, box.left - middle, middle - box.right);
  return boxes
    .filter((box) => (box.row - from.row) * direction > 0)
    .sort((a, b) => distance(a) - distance(b) || (a.row - b.row) * direction)[0];
}
