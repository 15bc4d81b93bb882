/** How figures are written, everywhere. */

const NOTHING = "–";
type Figure = number | null | undefined;

const grouped = new Intl.NumberFormat("en");
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const dated = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
const timed = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });

const optional = (write: (value: number) => string) => (value: Figure) =>
  value == null ? NOTHING : write(value);

export const count = optional((value) => grouped.format(Math.round(value)));
export const compact = optional((value) => short.format(value));
export const rounded = optional((value) => threeDigits.format(value));
export const milliseconds = optional((value) => `${threeDigits.format(value)}\u00a0ms`);
export const percent = optional((fraction) => `${(fraction * 100).toFixed(1)}%`);

/** A fraction with no more decimals than it needs: 0.7 is `70%`. */
export const roundPercent = optional((fraction) => `${Number((fraction * 100).toFixed(1))}%`);

export const bytes = optional((size) => {
  if (size < 1024) return `${size}\u00a0B`;
  // Firmware is sized in KiB, also where it has thousands of them.
  if (size < 10 * 2 ** 10) return `${(size / 2 ** 10).toFixed(1)}\u00a0KiB`;
  if (size < 10 * 2 ** 20) return `${count(size / 2 ** 10)}\u00a0KiB`;
  return size < 2 ** 30
    ? `${count(size / 2 ** 20)}\u00a0MiB`
    : `${rounded(size / 2 ** 30)}\u00a0GiB`;
});

export const duration = optional((exact) => {
  const seconds = Math.round(exact);
  const minutes = Math.floor(seconds / 60);
  const [s, min] = [`${seconds % 60}\u00a0s`, `${minutes % 60}\u00a0min`];
  if (minutes < 1) return s;
  if (minutes < 10) return `${min} ${s}`;
  return minutes < 60 ? min : `${Math.floor(minutes / 60)}\u00a0h ${min}`;
});

export const dateTime = (time: string) => dated.format(new Date(time));
export const timeOfDay = (time: string) => timed.format(new Date(time));

export const plural = (amount: number, one: string, many = `${one}s`) =>
  `${count(amount)} ${amount === 1 ? one : many}`;

/** The service starts its messages in lower case, for a terminal. */
export const capitalised = (text: string) => text.charAt(0).toUpperCase() + text.slice(1);
