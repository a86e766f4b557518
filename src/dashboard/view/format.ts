import { COUNT_CAP } from "../../ops/queues.js";

const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1000],
] as const;

/** An exact count. */
export function number(value: number): string {
  return value.toLocaleString("en-US");
}

/** A count that stopped at the cap. */
export function capped(value: number): string {
  return value > COUNT_CAP ? `${COUNT_CAP / 1000}K+` : number(value);
}

/** A length of time in its two largest units, such as "3h 20m". */
export function duration(ms: number): string {
  const index = UNITS.findIndex(([, size]) => ms >= size);
  const [large, small] = [UNITS[index], UNITS[index + 1]];
  if (!large) return `${Math.max(0, Math.round(ms))}ms`;
  const rest = small ? Math.floor((ms % large[1]) / small[1]) : 0;
  return `${Math.floor(ms / large[1])}${large[0]}${rest > 0 ? ` ${rest}${small?.[0]}` : ""}`;
}

/** A time as its distance from now. */
export function relative(date: Date): string {
  const ms = date.getTime() - Date.now();
  if (Math.abs(ms) < 1000) return "now";
  return ms > 0 ? `in ${duration(ms)}` : `${duration(-ms)} ago`;
}

/** A time to the second, in UTC. */
export function absolute(date: Date): string {
  return date
    .toISOString()
    .replace("T", " ")
    .replace(/\.\d+Z$/, " UTC");
}
