// The picture of parts: pointing, keys and zoom.

/** @import {Part} from "./types.js" */
/** @import {Box} from "./arrange.js" */

import { arrange, neighbour } from "./arrange.js";
import { begin, keepDrawn } from "./canvas.js";
import { byId, el, fill } from "./dom.js";
import { bytes, counted, dotted, number } from "./format.js";
import { paint, scale } from "./paint.js";

const canvas = /** @type {HTMLCanvasElement} */ (byId("parts"));
const zoomStep = 2;
const moves = ["ArrowLeft", "ArrowRight", "ArrowUp", "ArrowDown", "Home", "End"];

let arrangement = arrange([]);
let view = { from: 0, span: 1 };
/** @type {Box | undefined} chosen by key or click */
let chosen;
/** @type {{x: number, y: number} | undefined} */
let pointer;

/** @param {Part[]} parts */
export function showPicture(parts) {
  arrangement = arrange(parts);
  if (chosen) chosen = successor(chosen.part);
  /** @param {string} kind @param {(part: Part) => boolean} is */
  const key = (kind, is) => el(`li.${kind}`, el("b", number(parts.filter(is).length)), ` ${kind}`);
  const states = ["volatile", "materialized", "normal"].map((state) => key(state, (part) => part.active && part.state === state));
  fill("legend", ...states, key("covered", (part) => !part.active));
  look(view.from, view.span);
}

/** Zooms out and forgets the chosen part, for when other parts are about to be shown. */
export function resetPicture() {
  [view, chosen] = [{ from: 0, span: 1 }, undefined];
}

/** The box of a part, or once that is gone, of the part that replaced it. @param {Part} old */
function successor(old) {
  const covering = arrangement.boxes.filter(
    ({ part }) => part.partition === old.partition && part.min_block <= old.min_block && part.max_block >= old.max_block,
  );
  return covering.find(({ part }) => part.name === old.name) ?? covering.find(({ part }) => part.active);
}

const currentScale = () => scale(canvas.clientWidth, canvas.clientHeight, arrangement.levels.length, view);

function pointedAt() {
  if (!pointer) return undefined;
  const to = currentScale();
  const [at, row] = [to.at(pointer.x), to.row(pointer.y)];
  const hits = arrangement.boxes.filter((box) => box.row === row && box.left <= at && at < box.right);
  return hits.find(({ part }) => part.active) ?? hits[0];
}

function draw() {
  const part = (pointedAt() ?? chosen)?.part;
  paint(begin(canvas), arrangement, view, part?.name);
  fill("part", ...(part ? describe(part) : hint()));
}

function hint() {
  if (arrangement.boxes.length === 0) return [el("p", "No parts yet."), el("p.quiet", "Each insert adds one at level 0.")];
  return [
    el("p", "Inserts land at level 0. A merge is volatile at first, then materialized on a replica's disk, and normal once uploaded."),
    el("p.quiet", "Point at a part, or use the arrow keys, for details. Long block ranges are drawn shortened."),
  ];
}

/** @param {Part} part */
function describe(part) {
  const state = {
    normal: `Normal: ${counted(part.objects.length, "object")} in the store`,
    materialized: `Materialized: on a replica's disk, held by ${part.holder}`,
    volatile: `Volatile: agreed in the log, held by ${part.holder}`,
  }[part.state];
  const [first, last] = [number(part.min_block), number(part.max_block)];
  return [
    el("p", el("code", part.name), " ", dotted(state, !part.active && "covered by a newer part")),
    el("p.quiet", dotted(
      first === last ? `Block ${first}` : `Blocks ${first} to ${last}`, `level ${part.level}`,
      counted(part.rows, "row"), (part.state === "volatile" ? "about " : "") + bytes(part.bytes),
    )),
  ];
}

/** @param {number} from @param {number} span */
function look(from, span) {
  view = { from: Math.max(0, Math.min(from, 1 - span)), span };
  draw();
}

/** Zooms about the chosen part, or else the newest blocks in view. @param {number} factor */
function zoom(factor) {
  const span = Math.min(1, Math.max(view.span / factor, 4 / Math.max(arrangement.boxes.length, 16)));
  const end = Math.min(view.from + view.span, arrangement.boxes.at(-1)?.right ?? 1);
  look(chosen ? (chosen.left + chosen.right - span) / 2 : end - span, span);
}

/** @param {string} key */
function move(key) {
  chosen = chosen ? (neighbour(arrangement.boxes, chosen, key) ?? chosen) : arrangement.boxes.at(key === "Home" ? 0 : -1);
  const outside = chosen && (chosen.right <= view.from || chosen.left >= view.from + view.span);
  look(chosen && outside ? (chosen.left + chosen.right - view.span) / 2 : view.from, view.span);
}

canvas.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  pointer = undefined;
  if (moves.includes(event.key)) move(event.key);
  else if (event.key === "+" || event.key === "=") zoom(zoomStep);
  else if (event.key === "-") zoom(1 / zoomStep);
  else if (event.key === "Escape") resetPicture(), draw();
  else return;
  event.preventDefault();
});
canvas.addEventListener("pointermove", (event) => {
  const dragged = pointer && event.buttons === 1 ? event.offsetX - pointer.x : 0;
  pointer = { x: event.offsetX, y: event.offsetY };
  look(view.from - dragged / currentScale().unit, view.span);
});
canvas.addEventListener("pointerdown", (event) => {
  pointer = { x: event.offsetX, y: event.offsetY };
  chosen = pointedAt();
  draw();
});
canvas.addEventListener("pointerleave", () => {
  pointer = undefined;
  draw();
});
// A screen reader follows the details only while its user is in the picture.
canvas.addEventListener("focus", () => byId("part").setAttribute("aria-live", "polite"));
canvas.addEventListener("blur", () => byId("part").removeAttribute("aria-live"));
byId("zoom-in").addEventListener("click", () => zoom(zoomStep));
byId("zoom-out").addEventListener("click", () => zoom(1 / zoomStep));
keepDrawn(canvas, draw);
