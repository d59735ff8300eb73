// The checks that differ on a Live profile.
import { type JsonObject, objectOf, valueAt } from "../protocol/json.ts";
import {
  CheckFailure,
  CLOSED_EVENT,
  IGNORED,
  OTHER_PROMPT,
  type Outcome,
  type Probe,
  TEST_MESSAGE,
  tolerate,
} from "./probe.ts";

/** Returns the session. The relay sends the model silence, so the voice's audio starts though nobody speaks. */
export async function startLive(call: Probe): Promise<JsonObject> {
  await call.opened;
  call.send({ type: "session.start", session: {} });
  const { session } = await call.next("session.started");
  await call.next("session.output_audio.delta");
  return objectOf(session);
}

function hasBackend(session: JsonObject): boolean {
  return valueAt(session, "delegation.type") === "responses";
}

export async function liveTurn(call: Probe, session: JsonObject): Promise<Outcome> {
  if (!hasBackend(session)) return { skipped: "With no backend, a Live session takes no typed messages." };
  call.send({ type: "response.item.create", event_id: IGNORED, item: TEST_MESSAGE });
  call.send({ type: "response.create" });
  // The voice may speak by itself, so its words would not show that the backend was reached.
  if (!(await call.next("session.delegation.created").catch(tolerate(CLOSED_EVENT))))
    return { skipped: "This profile lets no client ask for a response." };
  await call.next("session.output_transcript.delta");
  return { passed: "A typed message reached the backend, and the voice spoke." };
}

export async function livePrompt(call: Probe, session: JsonObject): Promise<Outcome> {
  call.send({ type: "session.instructions.append", delegation_id: null, content: OTHER_PROMPT });
  if (await call.next("session.instructions.appended").catch(tolerate(CLOSED_EVENT)))
    throw new CheckFailure("prompt_open", "A client added to the voice's instructions.");
  if (!hasBackend(session)) return { passed: "A client could not add to the instructions." };

  const delegation = { type: "responses", responses: { instructions: OTHER_PROMPT } };
  call.send({ type: "session.update", session: { delegation } });
  const answer = await call.next("relay.fields.stripped", "session.updated").catch(tolerate(CLOSED_EVENT));
  if (answer?.type === "session.updated")
    throw new CheckFailure("prompt_open", "A client replaced the backend's instructions.");
  return { passed: "A client could change neither the voice's instructions nor the backend's." };
}
