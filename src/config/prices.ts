import * as z from "zod";
import { undated } from "../protocol/models.ts";

/** US dollars for a million tokens. */
export interface Rates {
  input: number;
  /** The default is `input`. */
  cached?: number;
  output?: number;
}

/** What a model costs: by the token, or in US dollars for a minute of audio. */
export interface Price {
  /** `cacheWrite` is for input that Live's backend writes to its cache. The default is `input`. */
  text?: Rates & { cacheWrite?: number };
  audio?: Rates;
  image?: Rates;
  perMinute?: number;
}

export type Prices = Readonly<Record<string, Price>>;

const audio = { input: 32, cached: 0.4, output: 64 };
const image = { input: 5, cached: 0.5 };
const firstGeneration = { text: { input: 4, cached: 0.4, output: 16 }, audio, image };
const secondGeneration = { text: { input: 4, cached: 0.4, output: 24 }, audio, image };

const mini = {
  text: { input: 0.6, cached: 0.06, output: 2.4 },
  audio: { input: 10, cached: 0.3, output: 20 },
  image: { input: 0.8, cached: 0.08 },
};
const tokenTranscriber = { perMinute: 0.006, text: { input: 2.5, output: 10 }, audio: { input: 6 } };

/** OpenAI's list prices, as known on 2026-12-21. */
export const DEFAULT_PRICES: Prices = {
  "gpt-realtime": firstGeneration,
  "gpt-realtime-1.5": firstGeneration,
  "gpt-realtime-2": secondGeneration,
  "gpt-realtime-2.1": secondGeneration,
  "gpt-realtime-mini": mini,
  "gpt-realtime-2.1-mini": mini,
  "gpt-live-1": { perMinute: 0.05 },
  "gpt-live-1.1": { perMinute: 0.05 },
  "gpt-6-sol": { text: { input: 2, cached: 0.2, cacheWrite: 2.5, output: 10 } },
  "gpt-6-luna": { text: { input: 0.1, cached: 0.01, cacheWrite: 0.125, output: 0.5 } },
  "gpt-5.6-sol": { text: { input: 4, output: 20 } },
  "gpt-realtime-translate": { perMinute: 0.034 },
  "gpt-realtime-whisper": { perMinute: 0.017 },
  "gpt-live-transcribe": { perMinute: 0.017 },
  "gpt-transcribe": { perMinute: 0.0045 },
  "whisper-1": { perMinute: 0.006 },
  "gpt-4o-transcribe": tokenTranscriber,
  "gpt-4o-transcribe-diarize": tokenTranscriber,
  "gpt-4o-mini-transcribe": { perMinute: 0.003, text: { input: 1.25, output: 5 }, audio: { input: 3 } },
};

const usd = z.number().min(0).max(10_000);
const members = { input: usd, cached: usd.optional(), output: usd.optional() };
const rates = z.strictObject(members).optional();
const textRates = z.strictObject({ ...members, cacheWrite: usd.optional() }).optional();

export const pricesSchema: z.ZodType<Prices> = z.record(
  z.string(),
  z.strictObject({ text: textRates, audio: rates, image: rates, perMinute: usd.optional() }),
);

/** A dated snapshot costs what its model does, unless it is listed itself. */
export function priceOf(prices: Prices, model: string): Price | undefined {
  const name = [model, undated(model)].find((key) => Object.hasOwn(prices, key));
  return name === undefined ? undefined : prices[name];
}

/** Whether a model's responses can be priced. */
export function hasTokenPrice(price: Price | undefined): boolean {
  return price?.text?.output !== undefined && price.audio?.output !== undefined;
}
