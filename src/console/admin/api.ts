import { type JsonObject, objectsOf, textOf, valueAt } from "../../protocol/json.ts";
import { countOf, numberOf } from "../numbers.ts";
import { request } from "../relay-api.ts";
import type { Range } from "./ranges.ts";
import { type Latency, latencyOf, type Performance, performanceOf, type Span, spansOf } from "./timings.ts";

const LARGEST_PAGE = 1000;

export interface Session {
  id: string;
  user?: string;
  profile: string;
  model: string;
  transport: string;
  startedAt: number;
  endedAt?: number;
  endReason?: string;
  /** Absent if a model has no price. */
  usd?: number;
  estimated: boolean;
  inputTokens: number;
  outputTokens: number;
  audioSeconds: number;
  /** Absent from a session that was stored in format 1. */
  latency?: Latency;
}

/** What was spent in one bucket. The names are there if the query grouped by them. */
export interface Cost {
  at: number;
  usd: number;
  unpriced: number;
  user?: string;
  profile?: string;
  model?: string;
}

/** Those who spent most, and the number of all the users. */
export interface Spenders {
  top: Pick<Cost, "user" | "usd">[];
  count: number;
}

export type SessionQuery = { status?: "live" | "ended"; start_time?: number; user?: string };

function sessionOf(summary: JsonObject): Session {
  const total = (name: string): number =>
    countOf(valueAt(summary, `responses.${name}`)) + countOf(valueAt(summary, `audio.${name}`));
  return {
    id: String(summary.id),
    user: textOf(summary.user),
    profile: String(summary.profile),
    model: String(summary.model),
    transport: String(summary.transport),
    startedAt: countOf(summary.started_at),
    endedAt: numberOf(summary.ended_at),
    endReason: textOf(summary.end_reason),
    usd: numberOf(summary.cost_usd),
    estimated: summary.estimated === true,
    inputTokens: total("input_tokens"),
    outputTokens: total("output_tokens"),
    audioSeconds: total("seconds"),
    latency: summary.latency ? latencyOf(summary.latency) : undefined,
  };
}

function costsOf(bucket: JsonObject): Cost[] {
  return objectsOf(bucket.results).map((result) => ({
    at: countOf(bucket.start_time),
    usd: countOf(valueAt(result, "amount.value")),
    unpriced: countOf(result.num_unpriced_requests),
    user: textOf(result.user_id),
    profile: textOf(result.project_id),
    model: textOf(result.model),
  }));
}

const pathOf = (id: string): string => `/v1/relay/sessions/${encodeURIComponent(id)}`;

/** The admin routes, as one key sees them. */
export class AdminApi {
  readonly #key: string;

  constructor(key: string) {
    this.#key = key;
  }

  /** Newest first, and at most `most`. */
  async sessions(query: SessionQuery, most: number): Promise<{ sessions: Session[]; hasMore: boolean }> {
    const sessions: Session[] = [];
    let page: string | undefined;
    do {
      const limit = Math.min(most - sessions.length, LARGEST_PAGE);
      const reply = await this.#get("/v1/relay/sessions", { ...query, limit, page });
      sessions.push(...objectsOf(reply.data).map(sessionOf));
      page = textOf(reply.next_page);
    } while (page && sessions.length < most);
    return { sessions, hasMore: page !== undefined };
  }

  async costs({ start, end, width, buckets }: Range, group_by: string[] = []): Promise<Cost[]> {
    const query = { start_time: start, end_time: end, bucket_width: width, group_by, limit: buckets };
    let costs: Cost[] = [];
    let page: string | undefined;
    do {
      const reply = await this.#get("/v1/organization/costs", { ...query, page });
      costs = costs.concat(objectsOf(reply.data).flatMap(costsOf));
      page = textOf(reply.next_page);
    } while (page);
    return costs;
  }

  async topUsers({ start, end }: Range, limit: number): Promise<Spenders> {
    const reply = await this.#get("/v1/relay/users", { start_time: start, end_time: end, limit });
    return {
      top: objectsOf(reply.data).map((row) => ({
        user: textOf(row.id),
        usd: countOf(row.cost_usd),
      })),
      count: countOf(reply.num_users),
    };
  }

  async performance({ start, end, width }: Range): Promise<Performance> {
    const query = { start_time: start, end_time: end, bucket_width: width };
    return performanceOf(await this.#get("/v1/relay/performance", query));
  }

  async read(id: string): Promise<{ session: Session; spans: Span[]; transcript?: JsonObject[] }> {
    const reply = await request(pathOf(id), this.#key);
    return {
      session: sessionOf(reply),
      spans: spansOf(reply.timeline),
      transcript: reply.transcript ? objectsOf(reply.transcript) : undefined,
    };
  }

  async end(id: string): Promise<void> {
    await request(`${pathOf(id)}/end`, this.#key, "POST");
  }

  async tell(id: string, text: string, respond: boolean): Promise<void> {
    await request(`${pathOf(id)}/messages`, this.#key, "POST", { text, respond });
  }

  async erase(id: string): Promise<void> {
    await request(pathOf(id), this.#key, "DELETE");
  }

  #get(path: string, query: Record<string, string | string[] | number | undefined>): Promise<JsonObject> {
    const pairs = Object.entries(query).flatMap(([name, values]) =>
      [values ?? []].flat().map((value) => [name, String(value)]),
    );
    return request(`${path}?${new URLSearchParams(pairs)}`, this.#key);
  }
}
