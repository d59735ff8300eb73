import * as z from "zod";
import { invalidValue } from "../protocol/check.ts";
import { SHARES, sumsOf, type Tally } from "../protocol/timing.ts";
import { latencyOf } from "../records/latency.ts";
import { WIDTHS } from "../records/rollups.ts";
import { readTallies } from "../records/tallies.ts";
import { readQuery } from "./query.ts";
import { checkRange, unixSeconds } from "./query-time.ts";

const MOST_BUCKETS = 180;

const performanceQuery = z.strictObject({
  start_time: unixSeconds,
  end_time: unixSeconds.optional(),
  bucket_width: z.enum(["1m", "1h", "1d"]).default("1d"),
});

function describe(tally: Tally): object {
  const [shares, failures, times] = [sumsOf(tally, "share"), sumsOf(tally, "failures"), sumsOf(tally, "ms")];
  const mostFirst = (sums: Map<string, number>): [string, number][] => [...sums].sort((a, b) => b[1] - a[1]);
  return {
    latency: latencyOf(tally),
    waited: Object.fromEntries(SHARES.map((share) => [`${share}_ms`, shares.get(share) ?? 0])),
    endings: mostFirst(sumsOf(tally, "end")).map(([end_reason, sessions]) => ({ end_reason, sessions })),
    tools: mostFirst(sumsOf(tally, "calls")).map(([name, calls]) => ({
      name: name || null,
      calls,
      failures: failures.get(name) ?? 0,
      total_ms: times.get(name) ?? 0,
    })),
  };
}

/** Latency, endings and tools, for the calls that ended in the whole buckets that a range touches. */
export async function performanceReport(request: Request, db: D1Database): Promise<object> {
  const query = readQuery(request, performanceQuery);
  const { start_time, end_time = Math.floor(Date.now() / 1000) + 1 } = query;
  checkRange(query);
  const width = WIDTHS[query.bucket_width];
  const from = start_time - (start_time % width);
  const length = Math.ceil((end_time - from) / width);
  if (length > MOST_BUCKETS)
    throw invalidValue(
      "start_time",
      `the range has over ${MOST_BUCKETS} buckets. Shorten it, or use a larger bucket_width`,
    );

  const tallies = await readTallies(db, width, from, end_time);
  const total: Tally = {};
  for (const tally of tallies.values())
    for (const [key, sum] of Object.entries(tally)) total[key] = (total[key] ?? 0) + sum;
  const data = Array.from({ length }, (_, index) => {
    const at = from + index * width;
    return { start_time: at, end_time: at + width, latency: latencyOf(tallies.get(at) ?? {}) };
  });
  return { object: "relay.performance", ...describe(total), data };
}
