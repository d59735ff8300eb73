import type { ErrorCode } from "../protocol/errors.ts";
import { entryOf } from "../protocol/json.ts";

type OwnCode =
  | "unreachable"
  | "no_key"
  | "socket_failed"
  | "timeout"
  | "key_reusable"
  | "prompt_open"
  | "transcription_failed";

const READ_LOG = "Run `npx wrangler tail` and try again: the relay logs the cause.";
const SET_KEY = "Set RELAY_API_KEY to the relay's own, or pass --key. It is not the provider's key.";

const REMEDIES = {
  unreachable: "Check that the relay is running, and that the URL includes any path it is mounted under.",
  no_key: SET_KEY,
  invalid_api_key: SET_KEY,
  not_configured: "Set what is named: in .dev.vars on this machine, or with `deploy --secrets-file FILE`.",
  writes_failing: 'Calls still work, and their usage is kept. See "When writes fail" in docs/usage.md.',
  profile_not_found: "Choose one with --profile.",
  socket_failed: "Check that everything in front of the relay lets WebSocket upgrades through.",
  timeout: `Allow longer with --timeout. ${READ_LOG}`,
  key_reusable: "This is not how the relay behaves. Check that the URL leads to it and not to the provider.",
  prompt_open:
    "Unless you mean visitors to choose the prompt, remove instructions from the profile's client.fields and client.events.",
  transcription_failed:
    "Check the profile's transcriber. On Azure it is a deployment, which the upstream names as its transcriber.",
  budget_exceeded: "Raise that budget in the profile's limits, or wait for the next UTC day.",
  too_many_sessions: "End a call, or raise limits.userConcurrent.",
  quota_unavailable: "Check the RELAY_QUOTA binding, and that the Worker exports RelayQuota.",
  upstream_unauthorized:
    "Replace the provider's key: set OPENAI_API_KEY with `deploy --secrets-file FILE`, or in .dev.vars.",
  upstream_quota_exceeded: "Add credit to the provider's account, or raise its spending limit.",
  upstream_rate_limited: "Wait a minute, or raise the account's rate limits at the provider.",
  upstream_unavailable: "Check OPENAI_BASE_URL, the profile's model, and the provider's status page.",
  upstream_timeout:
    "Check OPENAI_BASE_URL and the provider's status page, or raise limits.upstreamTimeoutMs.",
  upstream_rejected_config: `Correct the profile's session. ${READ_LOG}`,
} satisfies Partial<Record<ErrorCode | OwnCode, string>>;

const CHECK_MODEL =
  "Check the profile's model. On Azure, the upstream's model names a realtime model's deployment.";

/** By the provider's own code, with which the relay ends its message. */
const PROVIDER_REMEDIES: Readonly<Record<string, string>> = {
  unsupported_country_region_territory:
    "A call runs near its caller, and OpenAI does not serve that place. Add an upstream that does. A new key will not help.",
  model_not_found: CHECK_MODEL,
  DeploymentNotFound: CHECK_MODEL,
  OpperationNotSupported: CHECK_MODEL,
  OperationNotSupported: CHECK_MODEL,
};

export function remedyFor({ code, message }: { code: string; message: string }): string {
  const [, providersCode = ""] = (code.startsWith("upstream_") && /\((\w+)\)\.$/.exec(message)) || [];
  return entryOf(PROVIDER_REMEDIES, providersCode) ?? entryOf<string>(REMEDIES, code) ?? READ_LOG;
}
