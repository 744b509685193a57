// What the two pictures share.

/**
 * Clears a canvas, and sizes it for the screen's pixels. Drawing is then in CSS pixels.
 * @param {HTMLCanvasElement} canvas
 */
export function begin(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.scale(devicePixelRatio, devicePixelRatio);
  const style = getComputedStyle(canvas);
  pen.font = `11px ${style.fontFamily}`;
  pen.textBaseline = "middle";
  /** @param {string} name */
  const read = (name) => style.getPropertyValue(`--${name}`);
  const colours = {
    normal: read("normal"), volatile: read("volatile"), materialized: read("materialized"),
    card: read("card"), well: read("well"), line: read("line"), text: read("text"), quiet: read("quiet"),
  };
  return { pen, width, height, colours };
}

/** @typedef {ReturnType<typeof begin>} Surface */

/**
 * Draws again whenever the canvas's size or the colour scheme changes.
 * @param {HTMLCanvasElement} canvas @param {() => void} draw
 */
export function keepDrawn(canvas, draw) {
  new ResizeObserver(draw).observe(canvas);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
}
