import { hasBudget } from "../config/budgets.ts";
import { backendOf } from "../config/live.ts";
import { apologyRequest } from "../config/phone.ts";
import type { Plan } from "../config/plan.ts";
import { priceOf } from "../config/prices.ts";
import { isAudioInput } from "../protocol/audio.ts";
import type { Clock } from "../protocol/clock.ts";
import { excerpt, RelayError } from "../protocol/errors.ts";
import type { JsonObject, WireEvent } from "../protocol/json.ts";
import type { RelayEvent } from "../protocol/relay-events.ts";
import type { Cover, Exposure } from "./allowance.ts";
import { type AudioMeter, CUT_MS, type DetectedSpeech, transcriberOf } from "./audio-meter.ts";
import { type BudgetPorts, CallBudgets } from "./call-budgets.ts";
import { MS_PER_TOKEN } from "./context-size.ts";
import { fromUsd, toUsd } from "./cost.ts";
import type { Charge } from "./counts.ts";
import type { Slices } from "./lease-terms.ts";
import { type Reservation, ResponseMeter, type ResponseUse } from "./response-meter.ts";
import { TimeMeter } from "./time-meter.ts";
import { TranscriptionMeter } from "./transcription-meter.ts";
import { TranslationMeter } from "./translation-meter.ts";

const SLICE = { usual: fromUsd(0.25), turns: 8, forAudio: fromUsd(0.01) };

export interface SpendPorts extends BudgetPorts {
  /** What the session had spent before a restart. */
  spent: number;
  /** Stores new charges, and in the same write what would be owed if the relay stopped now. */
  post(charges: Charge[], owed: Charge[]): void;
}

function audioMeterOf(plan: Plan, clock: Clock): AudioMeter {
  const { kind, profile, model } = plan;
  if (kind.billing === "time") return new TimeMeter(plan, clock);
  return kind.billing === "length"
    ? new TranslationMeter(profile.prices, model)
    : new TranscriptionMeter(profile.prices);
}

/**
 * What one call has used, and whether it may use more. Work may start if all that is spent and reserved, less the
 * dearest response, is inside every budget. A budget is then passed by that one response at most.
 */
export class CallSpend {
  /** Set by the call. `funded` means that something that was held back may go now. */
  listener = {
    announce(_: RelayEvent): void {},
    funded(): void {},
    running: (): Iterable<ResponseUse> => [],
  };
  readonly responses: ResponseMeter;
  readonly #ports: SpendPorts;
  readonly #audio: AudioMeter;
  readonly #hasBackend: boolean;
  readonly #budgets: CallBudgets;
  #spent: number;
  #announced: number;
  #dearest = 0;
  #reserved = { sum: 0, most: 0 };
  /** What counts until the call ends: requests that the provider never answered, and a SIP call's apology. */
  #setAside = 0;

  constructor(ports: SpendPorts) {
    const { plan, spent } = ports;
    const { prices } = plan.profile;
    this.#ports = ports;
    this.#spent = this.#announced = spent;
    const backend = backendOf(plan);
    const model = backend ?? plan.model;
    this.#hasBackend = backend !== undefined;
    this.responses = new ResponseMeter(model, priceOf(prices, model), plan.kind.name === "live");
    this.#audio = audioMeterOf(plan, ports.clock);
    if (plan.terms.line === "sip") this.#setAside = this.quote(apologyRequest(plan.profile.phone)).cost;
    this.#budgets = new CallBudgets(ports, {
      standing: () => ({
        spent: this.#spent,
        exposure: this.#exposure(0),
        isBusy: this.#reserved.sum > 0,
        slices: this.#slices(),
      }),
      announce: (event) => this.listener.announce(event),
      funded: () => this.listener.funded(),
    });
  }

  get awaitsUsage(): boolean {
    return this.#audio.waiting;
  }

  /** Takes the leases. Throws to refuse the call. */
  async admit(): Promise<void> {
    await this.#budgets.admit();
    // A busy signal costs nothing, so a call whose apology is not covered is never answered.
    if (this.#setAside > 0) this.#budgets.insist(this.#exposure(0), "covered");
  }

  /** The call has been admitted, and begins. */
  start(): void {
    this.#budgets.keepRenewed();
    this.#cutLater();
  }

  /** The provider has begun a session. */
  connected(): void {
    if (!this.#audio.started) return;
    this.#audio.started();
    this.#post([]);
  }

  /** Whether the audio in an event, if it has any, may go upstream now. Throws if it never may. */
  allows(event: WireEvent): boolean {
    if (this.#budgets.isEmpty || !this.#audio.isBilled(event)) return true;
    return this.#budgets.cover(this.#exposure(0, event)) === "covered";
  }

  /** The worst case of a response. `beside` is the one that writes to the conversation meanwhile. */
  quote(params: JsonObject, beside?: Reservation): Reservation {
    const written = typeof beside?.maxOutputTokens === "number" ? beside.maxOutputTokens : 0;
    return this.responses.reserve(params, this.#audio.uncommittedMs / MS_PER_TOKEN.input + written);
  }

  /** Whether the responses that are reserved are covered, with one more of this cost. Throws if none ever will be. */
  cover(cost = 0): Cover {
    return this.#budgets.cover(this.#exposure(cost));
  }

  /** Sets the responses that have been asked for and have not ended. */
  reserve(reservations: readonly Reservation[]): void {
    const costs = reservations.map(({ cost }) => cost);
    const wasBusy = this.#reserved.sum > 0;
    this.#reserved = { sum: costs.reduce((sum, cost) => sum + cost, 0), most: Math.max(0, ...costs) };
    if (wasBusy && costs.length === 0) this.#budgets.rested();
  }

  /** The connection was lost between a request and the start of its response. */
  doubt({ inputCost }: Reservation): void {
    this.#setAside += inputCost;
  }

  sent(event: WireEvent): void {
    if (!isAudioInput(event.type)) this.responses.sent(event);
    this.#audio.sent(event);
  }

  /** `unconfirmed` is what the provider has been sent and has yet to answer. */
  observe(event: WireEvent, unconfirmed: readonly { event: WireEvent }[]): void {
    const charge = this.#audio.observe(event);
    // The answer to one update says nothing of the format and the transcriber that a later one names.
    if (event.type === "session.updated")
      for (const input of unconfirmed)
        if (input.event.type === "session.update") this.#audio.sent(input.event);
    this.responses.observe(event);
    // After these, a restart would owe something else than before.
    if (charge || /(session\.updated|transcription\.failed|buffer\.cleared)$/.test(event.type))
      this.#post([charge]);
    if (event.type === "session.updated") this.checkTranscriber(event);
  }

  /** A profile may let the client name the transcription's model. Throws if a budget could not count it. */
  checkTranscriber(event: WireEvent): void {
    const { limits, prices } = this.#ports.plan.profile;
    const model = transcriberOf(event);
    if (model && hasBudget(limits) && priceOf(prices, model)?.perMinute === undefined)
      throw new RelayError(
        "model_not_priced",
        `This call has a budget, and "${excerpt(model)}" has no price.`,
      );
  }

  speechCommitted(itemId: unknown, detected: DetectedSpeech | undefined): void {
    this.responses.context.addSpeech(this.#audio.committed(itemId, detected));
    this.#post([]);
  }

  responseStarted(use: ResponseUse, reservation: Reservation): void {
    this.responses.started(use, reservation);
    this.#post([]);
  }

  responseGrew(use: ResponseUse, isAudio = false): void {
    if (this.responses.grew(use, isAudio)) this.#post([]);
  }

  responseEnded(result: JsonObject, use: ResponseUse | undefined): void {
    this.#post([this.responses.finished(result, use)]);
  }

  /** Runs once the client has been shown the event that was charged for. Throws if the call must end. */
  enforce(): void {
    if (this.#ports.plan.kind.billing === "time" && !this.#budgets.isEmpty)
      this.#budgets.insist(this.#exposure(0), "covered", "asking");
    if (this.#spent === this.#announced) return;
    this.#announced = this.#spent;
    this.listener.announce({ type: "relay.usage.updated", cost_usd: toUsd(this.#spent) });
    this.#budgets.charged(this.#exposure(0).floor);
  }

  /** The provider's socket has gone, so the audio that it had not reported is estimated. */
  abandonAudio(): void {
    this.#post(this.#audio.abandon(false));
  }

  /** The call is over, so all that was never reported is estimated. */
  abandon(): void {
    const responses = Array.from(this.listener.running(), (use) =>
      this.responses.finished({ id: use.id }, use),
    );
    this.#post([...responses, ...this.#audio.abandon(true)]);
  }

  #slices(): Slices {
    const { kind, settings } = this.#ports.plan;
    if (kind.name !== "realtime" && !this.#hasBackend) return { want: SLICE.usual };
    const useful = this.quote({}).cost;
    const want = useful + Math.max(SLICE.usual, SLICE.turns * this.#dearest);
    const transcribes = this.#audio.transcriber ?? settings.get("audio.input.transcription");
    return { want, useful, least: transcribes ? SLICE.forAudio : 0 };
  }

  /** With one more response of this cost, or with the audio in one more event. */
  #exposure(cost: number, event?: WireEvent): Exposure {
    // At least one more than is spent, because a budget that is exactly spent buys nothing.
    const floor = this.#spent + this.#setAside + Math.max(1, this.#audio.reserved(event));
    // Live's voice may delegate at any time, so one response is always reserved.
    const next = cost || (this.#hasBackend && this.#reserved.sum === 0 ? this.quote({}).cost : 0);
    const total = floor + this.#audio.reservedForNow + this.#reserved.sum + next;
    return { floor, need: total - Math.max(this.#reserved.most, next), total };
  }

  #post(news: (Charge | undefined)[]): void {
    const charges = news.filter((charge) => charge !== undefined);
    for (const { cost, kind } of charges) {
      this.#spent += cost ?? 0;
      if (kind === "response") this.#dearest = Math.max(this.#dearest, cost ?? 0);
    }
    const owed = Array.from(this.listener.running(), (use) => this.responses.owed(use));
    this.#ports.post(charges, [...owed, ...this.#audio.estimates()]);
  }

  #cutLater(): void {
    this.#ports.clock.after(CUT_MS, () => {
      const charge = this.#audio.cut();
      if (charge) this.#post([charge]);
      for (const use of this.listener.running()) this.responseGrew(use);
      this.#cutLater();
      this.enforce();
    });
  }
}
