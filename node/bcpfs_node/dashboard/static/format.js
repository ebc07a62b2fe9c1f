// Numbers and names as people read them.

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

export const count = (number) => whole.format(number);
export const figure = (number) => short.format(number);
export const ms = (number) => `${figure(number)} ms`;
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
/** Rounded down, so that 100% means all. */
export const percent = (fraction) => `${Math.floor(1000 * fraction + 1e-9) / 10}%`;

export function change(fraction) {
  const rounded = Math.round(1000 * fraction) / 10;
  return `${rounded < 0 ? "−" : "+"}${figure(Math.abs(rounded))}%`;
}

export function scaled(number, unit) {
  const step = Math.min(Math.max(Math.floor(Math.log10(number * 1.0005) / 3), 0), 3);
  return `${figure(number / 1000 ** step)} ${["", "k", "M", "G"][step]}${unit}`;
}

export const rate = (bps) => scaled(bps, "bit/s");

export const clipped = (text, length) =>
  text.length > length ? `${text.slice(0, Math.max(length - 1, 1))}…` : text;

export const byName = new Intl.Collator("en", { numeric: true }).compare;

export function percentile(values, fraction) {
  const sorted = [...values].sort((a, b) => a - b);
  return sorted[Math.max(Math.ceil(fraction * sorted.length) - 1, 0)];
}
