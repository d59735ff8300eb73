// How a session's records reach the database: straight, or through the optional queue and its consumer.
import type { Log } from "../call/log.ts";
import { objectOf, parseJson } from "../protocol/json.ts";
import { exceeds } from "../protocol/utf8.ts";
import { type ArchiveEntry, archive } from "../records/archive.ts";
import { databaseOf } from "../records/bindings.ts";
import { putIn } from "../records/bucket.ts";
import { missedByErasure } from "../records/erasure.ts";
import { WriteError } from "../records/write-error.ts";
import { eraseSession } from "./erasure.ts";
import type { BoundEnv } from "./namespace.ts";
import { logFailedChore, watchedWrite } from "./write-health.ts";

/** A message holds 128,000 bytes, with some of Cloudflare's own. */
const MESSAGE_BYTES = 120_000;

/** One value in D1 holds 2 MB, and a character may take three bytes. */
const CHARACTERS_PER_WRITE = 500_000;

/** A queue drops a message after three retries, unless it is told otherwise. This one is sent anew before that. */
const RETRY = { attempts: 3, seconds: 2, anewSeconds: 300 };

type ParsedMessage = { message: Message; body: string; entry: ArchiveEntry };

function send(env: BoundEnv, queue: Queue<string>, body: string, delaySeconds?: number): Promise<void> {
  return watchedWrite(env, "RELAY_QUEUE", () => queue.send(body, { contentType: "text", delaySeconds }));
}

function saveRecords(env: BoundEnv, entry: ArchiveEntry): Promise<void> {
  // No conversation enters the queue, where erasure could not reach it.
  if (env.RELAY_QUEUE && !entry.transcript && !entry.erased) {
    const body = JSON.stringify({ relay: 2, entry });
    if (!exceeds(body, MESSAGE_BYTES)) return send(env, env.RELAY_QUEUE, body);
  }
  return watchedWrite(env, "RELAY_DB", () => archive(databaseOf(env), [entry]));
}

/** Resolves once the entry is in the care of Cloudflare's storage. Repeating it changes nothing. */
export async function deliver(env: BoundEnv, entry: ArchiveEntry): Promise<void> {
  const [bucket, { transcript, ...rest }] = [env.RELAY_BUCKET, entry];
  if (!bucket || !transcript) return saveRecords(env, entry);
  try {
    await watchedWrite(env, "RELAY_BUCKET", () => putIn(bucket, "transcripts", entry.record.id, transcript));
  } finally {
    await saveRecords(env, rest);
  }
}

async function write(env: BoundEnv, batch: readonly ParsedMessage[]): Promise<void> {
  const entries = batch.map(({ entry }) => entry);
  await watchedWrite(env, "RELAY_DB", async () => {
    const db = databaseOf(env);
    const records = entries.map(({ record }) => record);
    for (const id of await missedByErasure(db, records)) await eraseSession(env, id);
    await archive(db, entries);
  });
  for (const { message } of batch) message.ack();
}

async function keep(env: BoundEnv, { message, body }: ParsedMessage): Promise<void> {
  if (env.RELAY_QUEUE && message.attempts >= RETRY.attempts)
    await send(env, env.RELAY_QUEUE, body, RETRY.anewSeconds).then(
      () => message.ack(),
      () => message.retry({ delaySeconds: RETRY.anewSeconds }),
    );
  else message.retry({ delaySeconds: RETRY.seconds * message.attempts });
}

async function writeOrKeep(env: BoundEnv, batch: readonly ParsedMessage[], log: Log): Promise<void> {
  try {
    await write(env, batch);
  } catch (thrown) {
    // If the database itself is not known to be at fault, one message may be, and must not hold up the others.
    if (batch.length > 1 && thrown instanceof WriteError && thrown.reason === "unknown") {
      const half = batch.length >> 1;
      for (const part of [batch.slice(0, half), batch.slice(half)]) await writeOrKeep(env, part, log);
      return;
    }
    logFailedChore(log, { chore: "consume", messages: batch.length }, thrown);
    await Promise.all(batch.map((parsed) => keep(env, parsed)));
  }
}

/** Writes the messages in as few transactions as its size allows. A message leaves the queue only once it is written. */
export async function consume(messages: readonly Message[], env: BoundEnv, log: Log): Promise<void> {
  let [batch, characters]: [ParsedMessage[], number] = [[], 0];
  for (const message of messages) {
    const body = String(message.body);
    const { relay, entry } = objectOf(parseJson(body));
    if (relay !== 2) {
      // It is another program's, or a later release's. The queue's own settings decide what becomes of it.
      log("chore.failed", { chore: "consume", reason: "unreadable" });
      message.retry({ delaySeconds: RETRY.anewSeconds });
      continue;
    }
    batch.push({ message, body, entry: entry as ArchiveEntry });
    characters += body.length;
    if (characters < CHARACTERS_PER_WRITE) continue;
    await writeOrKeep(env, batch, log);
    [batch, characters] = [[], 0];
  }
  if (batch.length > 0) await writeOrKeep(env, batch, log);
}
