// Draws arranged parts. Each state has its own texture as well as its own colour, and covered parts are thinner.

/** @import {Arrangement, Box} from "./arrange.js" */
/** @import {Surface} from "./canvas.js" */
/** The stretch of the block axis that is in view. @typedef {{from: number, span: number}} View */

import { bytes } from "./format.js";

const gutter = 58;
const axisHeight = 22;

/**
 * Converts between the arrangement and pixels.
 * @param {number} width @param {number} height @param {number} rows @param {View} view
 */
export function scale(width, height, rows, view) {
  const [unit, floor] = [(width - gutter - 2) / view.span, height - axisHeight];
  const rowHeight = floor / rows;
  return {
    unit, floor, rowHeight,
    x: (/** @type {number} */ at) => gutter + (at - view.from) * unit,
    y: (/** @type {number} */ row) => floor - (row + 0.5) * rowHeight,
    at: (/** @type {number} */ x) => (x < gutter ? NaN : view.from + (x - gutter) / unit),
    row: (/** @type {number} */ y) => Math.floor((floor - y) / rowHeight),
  };
}

/** @typedef {ReturnType<typeof scale>} Scale */

/** @param {Surface} surface @param {Arrangement} arrangement @param {View} view @param {string} [chosen] a part's name */
export function paint(surface, arrangement, view, chosen) {
  const { pen, width, height, colours } = surface;
  const to = scale(width, height, arrangement.levels.length, view);
  paintAxes(surface, arrangement, to);
  pen.beginPath();
  pen.rect(gutter - 2, 0, width, height);
  pen.clip();
  for (const active of [false, true]) {
    for (const box of arrangement.boxes) {
      if (box.part.active === active && box.right > view.from && box.left < view.from + view.span) paintBox(surface, box, to);
    }
  }
  const box = arrangement.boxes.find(({ part }) => part.name === chosen);
  if (!box) return;
  const { x, y, w, h } = bounds(box, to, width);
  pen.globalAlpha = 0.07; // down to the axis, over what the part covers
  pen.fillStyle = colours.text;
  pen.fillRect(x, y + h, w, to.floor - y - h);
  pen.globalAlpha = 1;
  pen.strokeStyle = colours.text;
  pen.lineWidth = 2;
  pen.strokeRect(x - 1, y - 1, w + 2, h + 2);
}

/** @param {Surface} surface @param {Arrangement} arrangement @param {Scale} to */
function paintAxes({ pen, width, colours }, { levels, ticks, axis }, to) {
  levels.forEach((level, row) => {
    pen.fillStyle = colours.line;
    pen.fillRect(gutter, Math.round(to.y(row) + to.rowHeight / 2), width, 1);
    pen.fillStyle = colours.quiet;
    if (row % Math.ceil(13 / to.rowHeight) === 0) pen.fillText(`Level ${level}`, 0, to.y(row));
  });
  pen.fillText(axis, 0, to.floor + 13);
  let free = gutter;
  for (const { at, label } of ticks) {
    const x = Math.round(to.x(at));
    if (x < free || x > width) continue;
    const end = x + 4 + pen.measureText(label).width;
    if (end > width) continue;
    pen.fillRect(x, to.floor, 1, 8);
    pen.fillText(label, x + 4, to.floor + 13);
    free = end + 44;
  }
}

/** A box in pixels, cut off just outside the canvas. @param {Box} box @param {Scale} to @param {number} width */
function bounds(box, to, width) {
  const x = Math.round(Math.max(to.x(box.left), gutter - 8));
  const room = Math.round(Math.min(to.x(box.right), width + 8)) - x;
  const h = Math.max(2, Math.round(Math.min(to.rowHeight * 0.74, 40) * (box.part.active ? 1 : 0.5)));
  return { x, y: Math.round(to.y(box.row) - h / 2), w: Math.max(1, room - (room > 9 ? 2 : room > 2 ? 1 : 0)), h };
}

/** @param {Surface} surface @param {Box} box @param {Scale} to */
function paintBox({ pen, width, colours }, box, to) {
  const { x, y, w, h } = bounds(box, to, width);
  const { state, active } = box.part;
  pen.fillStyle = pen.strokeStyle = colours[state];
  pen.globalAlpha = active ? 1 : 0.45;
  if (w < 4) {
    pen.fillRect(x, y, w, h);
    return;
  }
  pen.save();
  pen.beginPath();
  pen.roundRect(x, y, w, h, Math.min(3, w / 4));
  if (state === "normal") {
    pen.fill();
  } else {
    pen.clip();
    pen.lineWidth = 3; // half of it is clipped
    pen.setLineDash(state === "volatile" ? [4, 3] : []);
    pen.stroke();
    pen.globalAlpha *= 0.12;
    pen.fill();
  }
  if (state === "materialized") {
    pen.globalAlpha *= 5;
    pen.lineWidth = 1;
    pen.beginPath();
    for (let from = x - h; from < x + w; from += 6) {
      pen.moveTo(from, y + h);
      pen.lineTo(from + h, y);
    }
    pen.stroke();
  }
  pen.restore();

  if (!active || w < 40 || h < 18) return;
  const label = bytes(box.part.bytes);
  const length = pen.measureText(label).width;
  if (length + 12 > w) return;
  pen.fillStyle = colours.card;
  if (state === "materialized") pen.fillRect(x + (w - length) / 2 - 3, y + h / 2 - 7, length + 6, 14);
  if (state !== "normal") pen.fillStyle = colours.text;
  pen.fillText(label, x + (w - length) / 2, y + h / 2 + 0.5);
}
