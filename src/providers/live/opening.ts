// The session that a Live connection is opened with.
import { type Entry, itemOf } from "../../call/state/entry.ts";
import { resultAsText } from "../../call/state/item-text.ts";
import { DATA_CHANNEL } from "../../policy/live/access.ts";
import { textMessage } from "../../protocol/items.ts";
import { type JsonObject, objectOf, objectsOf } from "../../protocol/json.ts";
import { INPUT_CAP } from "../../protocol/live/fields.ts";
import { cutWithMark, utf8Length } from "../../protocol/utf8.ts";

/** No token is shorter than a byte, so bytes stand in for tokens. Each message costs a few more. */
const MESSAGE_TOKENS = 8;
const LONGEST_MESSAGE = 2000;

interface Seed {
  role: string;
  text: string;
}

const tokensOf = (text: unknown): number => MESSAGE_TOKENS + utf8Length(String(text));

function wordsOf(entry: Entry, entries: readonly Entry[]): string {
  const { type, name, callId, text } = entry;
  if (type === "message") return text.trim();
  if (type === "mcp_call") {
    const { arguments: input, output, error } = itemOf(entry);
    return resultAsText({ name, text: String(input) }, JSON.stringify({ error, output }));
  }
  const call = entries.find((other) => other.type === "function_call" && other.callId === callId);
  return type === "function_call_output" && call ? resultAsText(call, text) : "";
}

/** Only messages can be given. A tool's result never gains the authority of the operator or of the model. */
function seedOf(entry: Entry, entries: readonly Entry[]): Seed[] {
  const { role = "user" } = entry;
  const text = cutWithMark(wordsOf(entry, entries), LONGEST_MESSAGE, "…");
  return text ? [{ role: role === "system" ? "developer" : role, text }] : [];
}

/** The operator's own `input`, and behind it as much of the recent conversation as fits. Context gets half the room first. */
function inputWith(given: JsonObject[], entries: readonly Entry[]): JsonObject[] {
  const seeds = entries.flatMap((entry) => seedOf(entry, entries));
  const kept = new Set<Seed>();
  let tokens = given.reduce(
    (left, { content }) => left - tokensOf(objectsOf(content)[0]?.text),
    INPUT_CAP.tokens,
  );
  const keep = (candidates: Seed[], share: number): void => {
    const [mostMessages, leastTokens] = [(INPUT_CAP.messages - given.length) * share, tokens * (1 - share)];
    for (const seed of candidates.toReversed()) {
      if (kept.has(seed)) continue;
      if (kept.size + 1 > mostMessages || tokens - tokensOf(seed.text) < Math.max(0, leastTokens)) return;
      kept.add(seed);
      tokens -= tokensOf(seed.text);
    }
  };
  keep(
    seeds.filter(({ role }) => role === "developer"),
    0.5,
  );
  keep(seeds, 1);
  return [
    ...given,
    ...seeds.filter((seed) => kept.has(seed)).map(({ role, text }) => textMessage(role, text)),
  ];
}

/** For `session.start`. `model` is the upstream's own name for the voice, if it has one. */
export function startingSession(
  { type: _, ...session }: JsonObject,
  model: string | undefined,
  entries: readonly Entry[],
): JsonObject {
  const input = inputWith(objectsOf(session.input), entries);
  return { ...session, model: model ?? session.model, ...(input.length > 0 && { input }) };
}

/** For a WebRTC offer, where the media agree on their own format. */
export function mediaSession(session: JsonObject, model: string | undefined): JsonObject {
  const { output } = objectOf(session.audio);
  return {
    ...startingSession(session, model, []),
    audio: output && { output },
    client: { data_channel: DATA_CHANNEL },
  };
}
