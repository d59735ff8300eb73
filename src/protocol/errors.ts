import { newId } from "./ids.ts";
import type { WireEvent } from "./json.ts";

const MALFORMED = { type: "invalid_request_error", status: 400, close: 4400 } as const;
const FORBIDDEN = { type: "invalid_request_error", status: 403, close: 4400 } as const;
const TOO_LARGE = { type: "invalid_request_error", status: 413, close: 4400 } as const;
const BAD_KEY = { type: "authentication_error", status: 401, close: 4401 } as const;
const BUDGET = { type: "insufficient_quota", status: 402, close: 4402 } as const;
const TIME = { type: "invalid_request_error", status: 408, close: 4408 } as const;
const RATE = { type: "rate_limit_error", status: 429, close: 4429 } as const;
const UPSTREAM = { type: "server_error", status: 502, close: 4502 } as const;

/** Every error that the relay raises, with its HTTP status and, if it ends a call, its close code. */
export const ERRORS = {
  invalid_json: MALFORMED,
  invalid_value: MALFORMED,
  unknown_parameter: MALFORMED,
  binary_frame: MALFORMED,
  item_not_found: MALFORMED,
  approval_not_found: MALFORMED,
  wrong_route: MALFORMED,
  too_many_refusals: MALFORMED,
  not_found: { ...MALFORMED, status: 404 },
  profile_not_found: { ...MALFORMED, status: 404 },
  session_not_found: { ...MALFORMED, status: 404 },
  upgrade_required: { ...MALFORMED, status: 426 },

  event_not_allowed: FORBIDDEN,
  field_not_allowed: FORBIDDEN,
  item_not_allowed: FORBIDDEN,
  tool_output_not_allowed: FORBIDDEN,
  round_already_answered: FORBIDDEN,
  profile_not_allowed: FORBIDDEN,
  config_tampered: FORBIDDEN,
  challenge_failed: FORBIDDEN,
  ended_by_operator: { ...FORBIDDEN, close: 4403 },
  ended_by_guardrail: { ...FORBIDDEN, close: 4403 },
  transferred: { ...FORBIDDEN, close: 4403 },
  invalid_signature: FORBIDDEN,
  origin_not_allowed: { ...FORBIDDEN, close: 4401 },

  too_large: TOO_LARGE,
  too_complex: { ...TOO_LARGE, status: 400 },

  invalid_api_key: BAD_KEY,
  key_expired: BAD_KEY,
  key_already_used: BAD_KEY,
  session_ended: BAD_KEY,

  budget_exceeded: BUDGET,
  model_not_priced: BUDGET,

  session_time_limit: TIME,
  idle_time_limit: TIME,
  connection_lost: TIME,

  rate_limit_exceeded: RATE,
  too_many_sessions: RATE,
  too_many_responses: RATE,
  too_many_tool_rounds: RATE,
  too_many_items: RATE,
  queue_full: RATE,

  upstream_unavailable: UPSTREAM,
  upstream_unauthorized: UPSTREAM,
  upstream_quota_exceeded: UPSTREAM,
  upstream_rate_limited: UPSTREAM,
  upstream_timeout: UPSTREAM,
  upstream_rejected_config: UPSTREAM,
  upstream_closed: UPSTREAM,
  quota_unavailable: { ...UPSTREAM, status: 503 },

  not_configured: { type: "server_error", status: 503, close: 1011 },
  writes_failing: { type: "server_error", status: 503, close: 1011 },
  internal_error: { type: "server_error", status: 500, close: 1011 },
} as const;

export type ErrorCode = keyof typeof ERRORS;

/** OpenAI's error object, on HTTP and on the socket alike. */
export interface ErrorBody {
  type: string;
  code: string | null;
  message: string;
  param: string | null;
}

/** An error that is safe to show: its message holds nothing of the operator's or the provider's. */
export class RelayError extends Error {
  readonly code: ErrorCode;
  readonly param: string | null;

  constructor(code: ErrorCode, message: string, param: string | null = null) {
    super(message);
    this.code = code;
    this.param = param;
  }

  get body(): ErrorBody {
    return { type: ERRORS[this.code].type, code: this.code, message: this.message, param: this.param };
  }
}

export function endedByOperator(): RelayError {
  return new RelayError("ended_by_operator", "The operator has ended this session.");
}

/** Anything else that was thrown may quote a secret, so it becomes a bare `internal_error`. */
export function toRelayError(thrown: unknown): RelayError {
  if (thrown instanceof RelayError) return thrown;
  return new RelayError("internal_error", "The relay failed. Its log says where.");
}

/** Shortens a client's own text before it is repeated in an error. */
export function excerpt(text: string): string {
  return text.length > 80 ? `${text.slice(0, 80)}…` : text;
}

/** A provider's code or type, if it has the form of one. Nothing else of its errors is safe to repeat. */
export function identifier(value: unknown): string | null {
  return typeof value === "string" && /^[A-Za-z_]{1,64}$/.test(value) ? value : null;
}

/** Gives an event that the relay makes for the client its `event_id`. The official SDKs require one. */
export function stamped<E extends { type: string }>(event: E): E & WireEvent {
  return { ...event, event_id: newId("event") };
}

/** `clientEventId` matters: the Agents SDK sends no further `response.create` until one matches. */
export function errorEvent(error: ErrorBody, clientEventId?: string): WireEvent {
  return stamped({ type: "error", error: { ...error, event_id: clientEventId ?? null } });
}
