// Times in the viewer's zone. A day is not always 24 hours long, so days are counted on the calendar.

import { Problem } from "./service/api.js";

export const zoneName = () => Intl.DateTimeFormat().resolvedOptions().timeZone;

/** The start of the day that is `days` after that of `date`. */
export const midnight = (date, days = 0) => new Date(date.getFullYear(), date.getMonth(), date.getDate() + days);

/** As a datetime-local input spells it. */
export function localTime(time) {
  if (!time) return "";
  const date = new Date(time);
  return new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, "2040-01-01T00:00".length);
}

export const localDay = (time) => localTime(time).slice(0, "2040-01-01".length);

/** What was typed into a datetime-local input, in UTC. A time that the clocks repeat is the first of the two. */
export function typedTime({ name, value }) {
  if (!value) return undefined;
  const date = new Date(value);
  if (Number.isNaN(date.getTime())) throw Problem.at(name, "is not a time that can be booked");
  if (localTime(date) !== value) throw Problem.at(name, `the clocks of ${zoneName()} skip this time`);
  return date.toISOString();
}
