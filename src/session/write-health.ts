// How an isolate tells the upkeep object whether its writes work, and how the health check asks.
import { describeThrown, type Log, type LogFields, thrownBy } from "../call/log.ts";
import { withDeadline } from "../protocol/clock.ts";
import { type Binding, WriteError } from "../records/write-error.ts";
import { type BoundEnv, upkeepObject } from "./namespace.ts";

const PATIENCE_MS = { write: 20_000, upkeep: 3000 };
const REPEAT_MS = { outcome: 120_000, question: 1000 };

/** What this isolate last said of each binding, and what it last heard. */
const told = new Map<Binding, { reason: string | null; at: number }>();
let heard = { failures: [] as string[], at: 0 };

async function tell(env: BoundEnv, binding: Binding, reason: string | null): Promise<void> {
  const last = told.get(binding);
  if (last?.reason === reason && Date.now() < last.at + REPEAT_MS.outcome) return;
  told.set(binding, { reason, at: Date.now() });
  heard.at = 0;
  await withDeadline(PATIENCE_MS.upkeep, async () => upkeepObject(env).noteWrite(binding, reason)).catch(
    () => {},
  );
}

/** Runs a write with a deadline, and has its outcome show in the health check. Throws a `WriteError`. */
export async function watchedWrite(
  env: BoundEnv,
  binding: Binding,
  write: () => Promise<unknown>,
): Promise<void> {
  const failure = await withDeadline(PATIENCE_MS.write, write).then(
    () => undefined,
    (thrown: unknown) => new WriteError(binding, thrown),
  );
  await tell(env, binding, failure?.reason ?? null);
  if (failure) throw failure;
}

/** A sentence for each kind of write that is failing. Asking also wakes the upkeep, if it has stopped. */
export async function failingWrites(env: BoundEnv): Promise<string[]> {
  if (env.RELAY_DB && Date.now() >= heard.at + REPEAT_MS.question) {
    heard.at = Date.now();
    const asking = withDeadline(PATIENCE_MS.upkeep, async () => upkeepObject(env).failingWrites());
    heard = { failures: await asking.catch(() => ["The relay cannot check its writes."]), at: heard.at };
  }
  return heard.failures;
}

export function logFailedChore(log: Log, fields: LogFields, thrown: unknown, source = "relay"): void {
  const [cause, why] =
    thrown instanceof WriteError
      ? [thrown.cause, { binding: thrown.binding, reason: thrown.reason }]
      : [thrown];
  log("chore.failed", { ...fields, ...why, ...describeThrown(cause) }, thrownBy(source, cause));
}
