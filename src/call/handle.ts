import { nameLimit } from "../config/limits.ts";
import type { SessionHandle } from "../config/session-handle.ts";
import { invalidValue } from "../protocol/check.ts";
import { endedByOperator, RelayError } from "../protocol/errors.ts";
import type { JsonObject } from "../protocol/json.ts";
import { exceeds } from "../protocol/utf8.ts";
import type { Call } from "./call.ts";
import { addContext, beginEnding, requestResponse } from "./commands.ts";
import { answerIn } from "./state/item-text.ts";
import { isOutOfBand, QUESTION, type Request, requestsIn } from "./state/requests.ts";
import { Transfer } from "./transfer.ts";

/** Questions wait for their turn, where a client's out-of-band request would be refused. */
const MOST_QUESTIONS = 256;

/** For a call whose events do not pass through the relay. */
export function unsteerable(id: string): SessionHandle {
  const refuse = (): never => {
    throw new RelayError("wrong_route", "Only a conversation on a WebSocket or a phone can be steered.");
  };
  return {
    id,
    addContext: refuse,
    respond: refuse,
    ask: async () => refuse(),
    notify: refuse,
    end: refuse,
    transfer: refuse,
  };
}

/** The commands that the operator's code may give. A guardrail's questions go first, and are listed in `guardrail`. */
export function handleOf(call: Call, guardrail?: { questions: Request[] }): SessionHandle {
  const asker = guardrail ? "guardrail" : "operator";
  const { state, host } = call;
  const { limits } = state;
  if (!state.isSoleWriter || !state.plan.kind.toolsPath) return unsteerable(host.id);

  function checked(text: unknown, name: string): string {
    if (typeof text !== "string" || !text) throw invalidValue(name, "expected some text");
    if (!exceeds(text, limits.toolOutputBytes)) return text;
    throw new RelayError("too_large", `'${name}' is over ${nameLimit(limits, "toolOutputBytes")}.`, name);
  }

  function countWaiting(source: string, isAside: boolean): number {
    const waiting = requestsIn(state, "waiting");
    return waiting.filter((request) => request.source === source && isOutOfBand(request) === isAside).length;
  }

  return {
    id: host.id,
    addContext(text) {
      checked(text, "text");
      call.run(() => addContext(state, text));
    },
    respond(instructions) {
      if (instructions !== undefined) checked(instructions, "instructions");
      if (state.ending || host.life.ended) return;
      if (countWaiting("operator", false) >= limits.queuedResponses)
        throw new RelayError(
          "too_many_responses",
          `More are waiting than ${nameLimit(limits, "queuedResponses")}.`,
        );
      call.run(() => requestResponse(state, "operator", { instructions }));
    },
    async ask(instructions) {
      if (state.plan.kind.name === "live")
        throw new RelayError("wrong_route", "Live has no hidden responses, so session.ask() cannot be used.");
      const params = { ...QUESTION, instructions: checked(instructions, "instructions") };
      if (countWaiting(asker, true) >= MOST_QUESTIONS)
        throw new RelayError("too_many_responses", `More than ${MOST_QUESTIONS} questions are waiting.`);
      const { promise, resolve: onEnd } = Promise.withResolvers<JsonObject | undefined>();
      call.run(() => {
        const question = requestResponse(state, asker, { params, onEnd });
        guardrail?.questions.push(question);
      });
      const result = host.life.ended ? undefined : await promise;
      if (result?.status !== "completed")
        throw new RelayError("upstream_unavailable", "The model gave no answer to session.ask().");
      return answerIn(result);
    },
    notify(name, data = null) {
      checked(JSON.stringify(data), "data");
      const event = { type: "relay.app.event", name: checked(name, "name"), data } as const;
      call.run(() => call.caller.announce(event));
    },
    end(goodbye) {
      if (goodbye !== undefined) checked(goodbye, "goodbye");
      call.run(() => beginEnding(state, endedByOperator(), goodbye));
    },
    transfer(target, goodbye) {
      if (!state.plan.terms.line)
        throw new RelayError("wrong_route", "Only a phone call can be transferred.");
      if (goodbye !== undefined) checked(goodbye, "goodbye");
      const transfer = new Transfer(target);
      call.run(() => beginEnding(state, transfer, goodbye));
    },
  };
}
