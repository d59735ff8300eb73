import * as z from "zod";
import { invalidValue } from "../protocol/check.ts";

const LATEST_SECOND = 32_503_680_000;

const EXPECTED =
  "expected seconds since the epoch, a date such as 2026-12-21, or a time such as 2026-12-21T09:30:00Z";

/** A query turns the `+` of an offset into a space. */
const DATE =
  /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?(?: ?(?:Z|UTC|GMT)| ?([-+ ])([01]\d)(?::?([0-5]\d))?)?)?$/i;

/** 2026, 202612, 261221 and 21122026. As seconds, each would be a moment in 1970. */
const UNCLEAR_DATE = /^(20\d\d(0[1-9]|1[0-2])?|[0-3]\d[0-3]\d[0-3]\d|[0-3]\d[0-3]\d20\d\d)$/;

function secondsOfDate(text: string): number | undefined {
  const match = DATE.exec(text);
  if (!match) return undefined;
  const [, year, month, day, hour, minute, second, sign, zoneHours = 0, zoneMinutes = 0] = match;
  const two = (digits = "0"): string => digits.padStart(2, "0");
  const iso = `${year}-${two(month)}-${two(day)}T${two(hour)}:${two(minute)}:${two(second)}.000Z`;
  const date = new Date(iso);
  // A date that does not exist, such as February 30, comes back as another or as none.
  if (date.toJSON() !== iso) return undefined;
  const offset = (Number(zoneHours) * 60 + Number(zoneMinutes)) * (sign === "-" ? -60 : 60);
  return Math.max(0, date.getTime() / 1000 - offset);
}

function secondsOf(text: string): number | undefined {
  const dashed = text.replace(/^(19[7-9]\d|20\d\d)(\d\d)(\d\d)$/, "$1-$2-$3");
  if (!/^\d+(\.\d+)?$/.test(dashed)) return secondsOfDate(dashed);
  return UNCLEAR_DATE.test(text) ? undefined : Math.floor(Number(text));
}

/** A moment in a query: seconds since the epoch, or a date with its year first. With no offset, it is in UTC. */
export const unixSeconds: z.ZodType<number> = z.string(EXPECTED).transform((text, context) => {
  const seconds = secondsOf(text.trim().replace(/^(["'])(.*)\1$/, "$2"));
  if (seconds !== undefined && seconds <= LATEST_SECOND) return seconds;
  context.addIssue(
    seconds === undefined ? EXPECTED : `${EXPECTED}. If it is milliseconds, divide it by 1000`,
  );
  return z.NEVER;
});

export function checkRange({ start_time, end_time }: { start_time: number; end_time?: number }): void {
  if (end_time !== undefined && end_time <= start_time)
    throw invalidValue("end_time", "it must be after start_time");
}
