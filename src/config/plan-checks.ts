import { invalidValue } from "../protocol/check.ts";
import { type JsonObject, nest, objectOf, textOf, valueAt } from "../protocol/json.ts";
import type { Kind } from "../protocol/kinds.ts";
import { hasBudget } from "./budgets.ts";
import { hasTokenPrice, priceOf } from "./prices.ts";
import type { ResolvedProfile } from "./profile.ts";
import { vendorOf } from "./upstream.ts";

/** The part of a plan that decides whether its upstreams can serve it, and keep its budgets and guardrails. */
export interface Draft {
  profile: ResolvedProfile;
  kind: Kind;
  model: string;
  settings: ReadonlyMap<string, unknown>;
  hostedTools: readonly JsonObject[];
}

/** With any of these, a client could put words before the model, or make it speak, past an input guardrail. */
const WAYS_ROUND = [
  /^(session|response)\.(instructions|prompt)$/,
  /^session\.delegation\.responses\.instructions$/,
  /^response\.input$/,
  /^session\.audio\.input\.transcription(\.(model|prompt|keywords))?$/,
  /\.idle_timeout_ms$/,
];

export function checkServed({ profile, ...demands }: Draft): void {
  const { transport, upstreams, name } = profile;
  for (const upstream of upstreams) {
    const isMisaddressed = upstream.socketUrl && transport !== "websocket";
    const reason = isMisaddressed
      ? `the "${transport}" transport cannot use a socketUrl`
      : vendorOf(upstream).cannot?.({ ...demands, transport });
    if (reason) throw invalidValue(`profiles.${name}.upstream`, reason);
  }
}

/** A budget on a model with no price would be no budget at all. */
export function checkPriced({ profile, kind, model, settings }: Draft): void {
  if (!hasBudget(profile.limits)) return;
  const transcriber = textOf(valueAt(nest(settings), "audio.input.transcription.model"));
  const billsBySecond = profile.upstreams.every((upstream) => vendorOf(upstream).billsBySecond);
  for (const name of transcriber ? [model, transcriber] : [model]) {
    const price = priceOf(profile.prices, name);
    const isByLength = price?.perMinute !== undefined && billsBySecond;
    const byToken = kind.billing === "tokens" && name === model && !isByLength;
    if (byToken ? hasTokenPrice(price) : price?.perMinute !== undefined) continue;
    const needed = byToken && !billsBySecond ? "text and audio rates, output included" : "perMinute";
    throw invalidValue(`profiles.${profile.name}.limits`, `a budget needs prices["${name}"], with ${needed}`);
  }
}

export function checkGuardable({ profile, kind, settings }: Draft): void {
  if (profile.guardrails.input.length === 0) return;
  const refuse = (cause: string): never => {
    throw invalidValue(`profiles.${profile.name}.guardrails.input`, cause);
  };
  // Live transcribes by itself.
  if (kind.name !== "live" && !objectOf(settings.get("audio.input.transcription")).model)
    refuse("it needs session.audio.input.transcription.model");
  if (objectOf(settings.get("audio.input.turn_detection")).idle_timeout_ms)
    refuse("idle_timeout_ms starts responses that it cannot hold");
  const open = profile.fields.find((path) => WAYS_ROUND.some((way) => way.test(path)));
  if (open) refuse(`"${open}" in client.fields is a way round it`);
}
