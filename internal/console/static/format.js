// Numbers as people read them, in the units of the sinter command.

const whole = new Intl.NumberFormat("en-US");
const cents = new Intl.NumberFormat("en-US", { style: "currency", currency: "USD" });
const fractions = new Intl.NumberFormat("en-US", { style: "currency", currency: "USD", maximumSignificantDigits: 2 });
const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

/** @param {number} n */
export const number = (n) => whole.format(n);

/** @param {number} n @param {string} noun */
export const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @param {number} n */
export function bytes(n) {
  let unit = 0;
  for (; n >= 1024 && unit < units.length - 1; unit++) n /= 1024;
  return `${n.toFixed(unit > 0 && n < 100 ? 1 : 0)} ${units[unit]}`;
}

/** @param {number} n */
export function dollars(n) {
  if (n > 0 && n < 0.0001) return "< $0.0001";
  return (n > 0 && n < 0.1 ? fractions : cents).format(n);
}

/** The local time of day, with the date unless it is today's. @param {string | number} time */
export function clock(time) {
  const date = new Date(time);
  const day = date.toDateString() === new Date().toDateString() ? "" : `${date.toLocaleDateString("sv")} `;
  return day + date.toLocaleTimeString("en-GB");
}

/** Joins the phrases that are there. @param {(string | false | undefined)[]} phrases */
export const dotted = (...phrases) => phrases.filter(Boolean).join(" · ");
