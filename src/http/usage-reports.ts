import { base64url } from "jose";
import * as z from "zod";
import { toUsd } from "../billing/cost.ts";
import type { Charge } from "../billing/counts.ts";
import { invalidValue } from "../protocol/check.ts";
import { parseJson } from "../protocol/json.ts";
import { describeAudio, describeResponses } from "../records/record.ts";
import { WIDTHS } from "../records/rollups.ts";
import { rowsOf } from "../records/sql.ts";
import {
  answerable,
  type Dimension,
  isByUser,
  pageEnd,
  type UsageRow,
  usageQuery,
} from "../records/usage-query.ts";
import { count, readQuery, repeated } from "./query.ts";
import { checkRange, unixSeconds } from "./query-time.ts";

const MOST_RESULTS = 20_000;

/** For each width, OpenAI's default and greatest number of buckets on a page. */
const PAGES = {
  "1m": { usual: 60, most: 1440 },
  "1h": { usual: 24, most: 168 },
  "1d": { usual: 7, most: 180 },
};

/** OpenAI's groupings. The relay has nothing that answers to the last five. */
const GROUPS: Readonly<Record<string, Dimension | undefined>> = {
  user_id: "user_id",
  model: "model",
  line_item: "model",
  project_id: "profile",
  api_key_id: undefined,
  batch: undefined,
  service_tier: undefined,
  api_source: undefined,
  completion_window: undefined,
};

const reportQuery = z.strictObject({
  start_time: unixSeconds,
  end_time: unixSeconds.optional(),
  bucket_width: z.enum(["1m", "1h", "1d"]).default("1d"),
  group_by: repeated(z.enum(Object.keys(GROUPS))),
  user_ids: repeated(z.string()),
  project_ids: repeated(z.string()),
  models: repeated(z.string()),
  line_items: repeated(z.string()),
  api_key_ids: repeated(z.string()),
  batch: z.enum(["true", "false"]).optional(),
  limit: count.optional(),
  page: z
    .string()
    .regex(/^page_\d{1,11}(\.([\w-]{4})*([\w-]{2,3})?)?$/, "expected a next_page")
    .optional(),
});

export interface Report {
  kind?: Charge["kind"];
  describe(row: UsageRow): object;
}

export const REPORTS: Readonly<Record<string, Report>> = {
  "/v1/organization/usage/completions": {
    kind: "response",
    describe: (row) => ({ object: "organization.usage.completions.result", ...describeResponses(row) }),
  },
  "/v1/organization/usage/audio_transcriptions": {
    kind: "audio",
    describe: (row) => ({ object: "organization.usage.audio_transcriptions.result", ...describeAudio(row) }),
  },
  "/v1/organization/costs": {
    describe: ({ cost, model, unpriced }) => ({
      object: "organization.costs.result",
      amount: { value: toUsd(cost), currency: "usd" },
      line_item: model ?? null,
      num_unpriced_requests: unpriced,
    }),
  },
};

/** A page starts at a time. Inside a bucket, it also names the groups of the last result before it. */
function pageAt(time: number, groups?: readonly unknown[]): string {
  return `page_${time}${groups ? `.${base64url.encode(JSON.stringify(groups))}` : ""}`;
}

function readPage(
  page: string | undefined,
  groupBy: readonly Dimension[],
): { time: number; groups?: string[] } {
  const [time = 0, encoded] = page?.replace("page_", "").split(".") ?? [];
  if (encoded === undefined) return { time: Number(time) };
  const text = new TextDecoder().decode(base64url.decode(encoded));
  const { data } = z.array(z.string()).length(groupBy.length).safeParse(parseJson(text));
  if (!data) throw invalidValue("page", "expected a next_page of the same query");
  return { time: Number(time), groups: data };
}

/** One page of buckets, on UTC boundaries. It ends between two, unless its first alone has too many results. */
export async function report(request: Request, db: D1Database, { kind, describe }: Report): Promise<object> {
  const query = readQuery(request, reportQuery);
  const [width, { usual, most }] = [WIDTHS[query.bucket_width], PAGES[query.bucket_width]];
  const { start_time, end_time = Math.floor(Date.now() / 1000) + 1, limit = usual } = query;
  if (limit < 1 || limit > most) throw invalidValue("limit", `expected 1 to ${most} for this bucket_width`);
  checkRange(query);

  const groupBy = [...new Set(query.group_by.flatMap((name) => GROUPS[name] ?? []))];
  const only = {
    user_id: query.user_ids,
    profile: query.project_ids,
    model: [...query.models, ...query.line_items],
  };
  const { time, groups } = readPage(query.page, groupBy);
  const from = Math.max(start_time, time);
  const first = from - (from % width);
  // With no end, the bucket that is under way is read whole, from its own roll-ups.
  const end = query.end_time ?? Math.ceil(end_time / width) * width;
  let to = from < end_time ? Math.min(end, first + limit * width) : from;
  if (groupBy.includes("user_id") && query.user_ids.length === 0) to = await pageEnd(db, { from, to, width });

  const range = await answerable(db, { from, to, width }, isByUser({ groupBy, only }));
  const filter = {
    ...range,
    kind,
    groupBy,
    only,
    after: groups && [first, ...groups],
    limit: MOST_RESULTS + 1,
  };
  const matchesNothing = query.api_key_ids.length > 0 || query.batch === "true";
  const rows = matchesNothing ? [] : await rowsOf<UsageRow>(db, usageQuery(filter));
  const [excess] = rows.splice(MOST_RESULTS);
  if (excess) to = Math.max(excess.bucket, first + width);
  const last = excess?.bucket === first ? rows.at(-1) : undefined;
  const next_page = last
    ? pageAt(
        from,
        groupBy.map((name) => last[name]),
      )
    : from < to && to < end
      ? pageAt(to)
      : null;

  const byBucket = Map.groupBy(rows, ({ bucket }) => bucket);
  const data = Array.from({ length: to > from ? Math.ceil((to - first) / width) : 0 }, (_, index) => ({
    object: "bucket",
    start_time: first + index * width,
    end_time: first + (index + 1) * width,
    results: (byBucket.get(first + index * width) ?? []).map((row) => ({
      ...describe(row),
      project_id: row.profile ?? null,
      user_id: row.user_id || null,
      model: row.model ?? null,
      api_key_id: null,
    })),
  }));
  return { object: "page", data, has_more: next_page !== null, next_page };
}
