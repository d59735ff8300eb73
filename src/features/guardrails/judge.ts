import * as z from "zod";
import type { Call } from "../../call/call.ts";
import { beginEnding } from "../../call/commands.ts";
import { handleOf } from "../../call/handle.ts";
import { logHookFault } from "../../call/log.ts";
import type { Request } from "../../call/state/requests.ts";
import { nameLimit } from "../../config/limits.ts";
import type { Guardrail, Screened, Verdict } from "../../config/steering.ts";
import { check } from "../../protocol/check.ts";
import { type Clock, withDeadline } from "../../protocol/clock.ts";
import { RelayError } from "../../protocol/errors.ts";

type Stage = "input" | "output";
export type Objection = Exclude<Verdict, { action: "allow" }>;

const verdictSchema = z.object({
  action: z.enum(["allow", "block", "end"]),
  message: z.string().max(4096).optional(),
});

const TICK_MS = 250;

/** Speech is judged at the end of each sentence, and after this many characters without one. */
const LONGEST_STRETCH = 200;
const SENTENCE_END = /[.!?。！？\n]/;

/** Whether the words that have come since the last judgement call for another. */
export function isDue(news: string, isWhole: boolean): boolean {
  return news !== "" && (isWhole || news.length >= LONGEST_STRETCH || SENTENCE_END.test(news));
}

/** Refuses one more message if this many wait for a verdict. Any burst that the rate limit lets in has room. */
export function checkWaiting({ state: { limits } }: Call, count: number): void {
  if (count < limits.eventsPerMinute) return;
  const limit = nameLimit(limits, "eventsPerMinute");
  throw new RelayError("rate_limit_exceeded", `More messages wait for the guardrail than ${limit}.`);
}

/** A clock that stands still while a hook's question waits in the queue, as it may for the budget or a connection. */
function hooksClock({ state, host: { life } }: Call, questions: readonly Request[]): Clock {
  const isQueued = (): boolean =>
    questions.some((question) => question.phase.name === "waiting" && state.requests.has(question));
  return {
    now: () => life.now(),
    after(ms, task) {
      let stop: () => void;
      const wait = (leftMs: number): void => {
        const stepMs = Math.min(leftMs, TICK_MS);
        stop = life.after(stepMs, () =>
          isQueued() ? wait(leftMs) : stepMs < leftMs ? wait(leftMs - stepMs) : task(),
        );
      };
      wait(ms);
      return () => stop();
    },
  };
}

/** Runs a stage's guardrails, and later calls `then` inside the call, with nothing if they all allow. */
export function judge(
  call: Call,
  stage: Stage,
  content: Screened,
  then: (objection?: Objection) => void,
): void {
  const { context, plan, log } = call.host;
  const { guardrails, limits } = plan.profile;
  const questions: Request[] = [];
  const session = handleOf(call, { questions });
  const run = (hook: Guardrail): Promise<Verdict> =>
    withDeadline(
      limits.guardrailTimeoutMs,
      async (signal) => hook(content, { ...context, session, signal }),
      hooksClock(call, questions),
    )
      .then((verdict): Verdict => check(verdictSchema, verdict, "verdict"))
      .catch((thrown: unknown) => {
        logHookFault(log, `guardrails.${stage}`, thrown);
        return { action: "block" };
      });
  void Promise.all(guardrails[stage].map(run)).then((verdicts) => {
    const objections = verdicts.filter((verdict) => verdict.action !== "allow");
    call.run(() => then(objections.find(({ action }) => action === "end") ?? objections[0]));
  });
}

/** Reports an objection, and ends the call if it says to. Returns what the model should say, if the call goes on. */
export function uphold(
  call: Call,
  stage: Stage,
  itemId: unknown,
  { action, message }: Objection,
): string | undefined {
  const { state, host, caller } = call;
  const said = message || (action === "block" ? host.plan.profile.guardrails.message : undefined);
  host.log("guardrail", { stage, action });
  caller.announce({ type: "relay.guardrail.blocked", stage, item_id: String(itemId), message: said ?? null });
  if (action === "block") return said;

  const error = new RelayError("ended_by_guardrail", "A guardrail has ended this call.");
  if (said) beginEnding(state, error, said);
  else host.life.end(error);
  return undefined;
}
