import { CARRIER_MS } from "../protocol/audio.ts";
import { type Clock, Pause } from "../protocol/clock.ts";
import { REALTIME_COMMANDS } from "../protocol/commands.ts";
import { type JsonObject, objectOf, parseJson, valueAt, type WireEvent } from "../protocol/json.ts";
import type { Peer } from "../protocol/peer.ts";
import type { Dial } from "./provider-socket.ts";

/** The caller hears nothing until the words start, so that is not waited for long. */
const START_MS = 5000;

const [CANCEL_ID, CREATE_ID] = ["relay_last_cancel", "relay_last_words"];

/** Whether an event says that no response is writing to the conversation. An error need not name its event. */
function isFloorFree({ type, response, error }: JsonObject): boolean {
  const { event_id, code } = objectOf(error);
  if (type === "response.done") return valueAt(response, "conversation_id") !== null;
  return event_id === CANCEL_ID || code === "response_cancel_not_active";
}

/** What has come of the request. `response` is as the provider last described it. */
export interface LastWords {
  wereAskedFor: boolean;
  response?: JsonObject;
}

/**
 * Has the model of a SIP call stop, and say one more thing. Resolves once that has been heard, or never will be.
 * It uses a sideband of its own and nothing of the call's, which may have failed or been lost in a restart.
 */
export function sayLastWords(
  dial: Dial,
  clock: Clock,
  params: JsonObject,
  mostMs: number,
): Promise<LastWords> {
  const { promise, resolve } = Promise.withResolvers<LastWords>();
  const dialling = new AbortController();
  const timer = new Pause(clock, finish);
  const result: LastWords = { wereAskedFor: false };
  let peer: Peer | undefined;
  let playback: "awaited" | "playing" | "over" = "awaited";

  function finish(): void {
    timer.release();
    peer?.close();
    dialling.abort();
    resolve({ ...result });
  }

  function send(...events: WireEvent[]): void {
    for (const event of events) peer?.send(JSON.stringify(event));
  }

  function ask(): void {
    result.wereAskedFor = true;
    send(
      { type: "output_audio_buffer.clear" },
      { type: "response.create", event_id: CREATE_ID, response: params },
    );
  }

  function receive(event: JsonObject): void {
    const { type, response, response_id, error } = event;
    const id = response_id ?? objectOf(response).id;
    if (!result.wereAskedFor) {
      if (isFloorFree(event)) ask();
    } else if (valueAt(error, "event_id") === CREATE_ID) {
      result.wereAskedFor = false;
      finish();
    } else if (type === "response.created") result.response ??= objectOf(response);
    else if (id !== undefined && id === result.response?.id) follow(String(type), response);
  }

  function follow(type: string, response: unknown): void {
    if (type === "response.done") result.response = objectOf(response);
    else if (type === "output_audio_buffer.started") playback = "playing";
    else if (type.startsWith("output_audio_buffer.")) playback = "over";
    else return;
    const status = result.response?.status;
    if (playback === "awaited" && (status === "failed" || status === "cancelled")) finish();
    else if (playback === "over" && status !== "in_progress") timer.hold(CARRIER_MS);
    else if (type === "output_audio_buffer.started") timer.hold(mostMs);
  }

  timer.hold(START_MS);
  const message = (frame: string | ArrayBuffer): void => {
    if (!dialling.signal.aborted) receive(objectOf(parseJson(String(frame))));
  };
  dial({ message, closed: finish }, dialling.signal)
    .then((opened) => {
      peer = opened;
      if (dialling.signal.aborted) opened.close();
      else send(...REALTIME_COMMANDS.stopListening(false), { type: "response.cancel", event_id: CANCEL_ID });
    })
    .catch(finish);
  return promise;
}
