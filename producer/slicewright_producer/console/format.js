// Numbers, units and times as people read them.

const UNITS = new Map([
  ["cpu", "cores"],
  ["memory", "GB"],
  ["storage", "GB"],
  ["wireless", "Gbit/s"],
  ["bandwidth", "Gbit/s"],
]);
const SHORT = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const MONEY = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2, signDisplay: "negative" });
const RATE = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 12 });
const ZONED = { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", timeZoneName: "short" };
const THIS_YEAR = new Intl.DateTimeFormat(undefined, ZONED);
const ANY_YEAR = new Intl.DateTimeFormat(undefined, { ...ZONED, year: "numeric" });

export const number = (value) => (Math.abs(value) < 1000 ? SHORT : WHOLE).format(value);
export const money = (value) => MONEY.format(value);
/** Rounded up, so that an income that is said to be enough still is. */
export const moneyUp = (value) => money(Math.ceil(value * 100 - 1e-6) / 100);
/** A price for each unit. It is multiplied, so it keeps the decimals that it was given. */
export const rate = (value) => RATE.format(value);
export const count = (amount, one, many = `${one}s`) => `${WHOLE.format(amount)} ${amount === 1 ? one : many}`;
export const hours = (value) => (value > 0 && value < 0.01 ? "< 0.01 h" : `${number(value)} h`);
export const duration = (seconds) => (seconds < 1 ? `${number(seconds * 1000)} ms` : `${number(seconds)} s`);

export function amount(value, resource) {
  const figure = number(value);
  const unit = resource === "cpu" && figure === "1" ? "core" : UNITS.get(resource);
  return unit ? `${figure} ${unit}` : figure;
}

/** With its zone, which tells apart the hour that the clocks repeat. */
export function zoned(time) {
  const date = new Date(time);
  return (date.getFullYear() === new Date().getFullYear() ? THIS_YEAR : ANY_YEAR).format(date);
}

export function position({ latitude, longitude }) {
  const degrees = (value, signs) => `${Number(Math.abs(value).toFixed(4))}°${signs[value < 0 ? 1 : 0]}`;
  return `${degrees(latitude, "NS")} ${degrees(longitude, "EW")}`;
}

/** A share in percent, without the noise of binary fractions. */
export const hundredths = (share) => Number((share * 100).toPrecision(15));

export function percent(share) {
  if (share > 0 && share < 0.0001) return "< 0.01%";
  return `${Number((share * 100).toPrecision(share < 0.995 ? 2 : 3))}%`;
}

/** Rounded down, so that a loss never reads as 100%. */
export const shareCut = (share) => `${Math.floor(share * 1000 + 1e-9) / 10}%`;

/** Rounded down, two digits past the nines, so that a probability never looks better than it is. */
export function probability(share) {
  const decimals = Math.min(10, Math.max(1, Math.ceil(-Math.log10(1 - share)) - 1));
  const [whole, fraction] = hundredths(share).toFixed(12).split(".");
  return `${Number(`${whole}.${fraction.slice(0, decimals)}`)}%`;
}

// The service's messages also hold names, so a time or a sum is only known by the words around it.
const UTC_TIME = /(?<=\b(?:from|to|until|by|at|on|before|after|since) )\d{4}-\d\d-\d\dT[\d:.]+Z(?=[.,:;)]?(?: |$))/g;
const FIGURE = String.raw`-?\d+(?:\.\d+)?(?:e[-+]\d+)?`;
const ENOUGH = new RegExp(`(?<=n income of )${FIGURE}(?= would do)`, "g");
const SUM = new RegExp(
  `(?<=It costs (?:at least )?|its income of |It would earn |it takes is worth )${FIGURE}|` +
    `(?<=which is )${FIGURE}(?= more than its income)`,
  "g",
);

/** A message of the service's, with its times in the viewer's zone and its money as everywhere else. */
export function localised(text) {
  return text
    .replace(UTC_TIME, (time) => (Number.isNaN(Date.parse(time)) ? time : zoned(time)))
    .replace(ENOUGH, (sum) => moneyUp(Number(sum)))
    .replace(SUM, (sum) => (sum > 0 && sum < 0.005 ? "under 0.01" : money(Number(sum))));
}

export const sentence = (text) => localised(`${text[0].toUpperCase()}${text.slice(1)}${/[.?]$/.test(text) ? "" : "."}`);
