import { MS_PER_TOKEN } from "../billing/context-size.ts";
import { ResponseMeter } from "../billing/response-meter.ts";
import { apologyRequest, isCutShort } from "../config/phone.ts";
import { priceOf } from "../config/prices.ts";
import type { ResolvedProfile } from "../config/profile.ts";
import type { Clock } from "../protocol/clock.ts";
import { sayLastWords } from "../providers/last-words.ts";
import type { Dial } from "../providers/provider-socket.ts";
import type { SessionStore } from "./storage/session-store.ts";
import { chargeOwed, post } from "./storage/stored-charges.ts";

/** On SIP only the model can speak, so it says the apology for a call that was cut short. That is tried once, and charged. */
export async function apologise(
  store: SessionStore,
  { phone, prices }: ResolvedProfile,
  dial: Dial,
  clock: Clock,
): Promise<void> {
  const { record, providerCall, owed = [] } = store.get("books") ?? {};
  // A restart has cut off an earlier try.
  if (owed.length > 0) chargeOwed(store, clock.now());
  if (!record || !providerCall?.isOpenLine || !isCutShort(record.endReason)) return;

  const params = apologyRequest(phone);
  const meter = new ResponseMeter(record.model, priceOf(prices, record.model));
  const use = { id: undefined, audioMs: 0, textBytes: 0 };
  meter.started(use, meter.reserve(params));
  const estimate = meter.owed(use);
  store.updateCharges(() => ({ providerCall: { ...providerCall, isOpenLine: false }, owed: [estimate] }));
  await store.sync();

  const mostMs = params.max_output_tokens * MS_PER_TOKEN.output;
  const { wereAskedFor, response } = await sayLastWords(dial, clock, params, mostMs);
  const charge = response?.usage ? meter.finished(response, use) : wereAskedFor && estimate;
  post(store, charge ? [charge] : [], [], clock.now());
  // The record of a transferred call has been written already.
  if (charge) store.updateCharges(({ done }) => ({ done: done.filter((chore) => chore !== "archive") }));
}
