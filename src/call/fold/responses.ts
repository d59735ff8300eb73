import { bytesPerMs } from "../../protocol/audio.ts";
import { RESERVED_METADATA_KEY } from "../../protocol/client-events.ts";
import {
  type JsonObject,
  objectOf,
  objectsOf,
  textOf,
  valueAt,
  type WireEvent,
} from "../../protocol/json.ts";
import { utf8Length } from "../../protocol/utf8.ts";
import { blockOutput, deleteItem, endRequest, stopResponse } from "../commands.ts";
import { textIn } from "../state/item-text.ts";
import { isHidden, isOutOfBand, type Request, requestsIn } from "../state/requests.ts";
import type { Output, RunningResponse } from "../state/responses.ts";
import { type CallState, UNSEEN_RESPONSE_MS } from "../state/state.ts";
import { creditReply, requestBehind } from "./attribution.ts";
import { asksAgain } from "./retries.ts";
import { foldEndOfRound } from "./tools.ts";

const WORDS = /^response\.output_(text|audio_transcript)\.delta$/;

export function foldResponseEvent(state: CallState, event: WireEvent): void {
  const response = state.responses.get(event.response_id);
  if (event.type === "response.created") startResponse(state, objectOf(event.response));
  else if (event.type === "response.done") endResponse(state, objectOf(event.response));
  else {
    if (event.type === "response.output_item.added") {
      state.visibility.unblock(objectOf(event.item).id);
      state.visibility.begin(objectOf(event.item));
    }
    if (response) foldOutput(state, response, event);
    else if (!state.seesCaller) state.busyUntil = state.now + UNSEEN_RESPONSE_MS;
  }
}

/** Opens the record of a response to this request. */
export function openResponse(state: CallState, request: Request, head: JsonObject): RunningResponse {
  const format = valueAt(head, "audio.output.format");
  const response: RunningResponse = {
    id: head.id,
    request,
    head,
    outputs: [],
    shows: isHidden(request) ? "nothing" : "everything",
    progressAt: state.now,
    bytesPerMs: (!format && state.audioSettings?.outputBytesPerMs) || bytesPerMs(format),
    audioMs: 0,
    textBytes: 0,
  };
  request.phase = { name: "running" };
  state.requests.add(request);
  state.responses.set(head.id, response);
  return response;
}

function startResponse(state: CallState, head: JsonObject): void {
  const request = requestBehind(state, head);
  const response = openResponse(state, request, head);
  if (!isOutOfBand(request)) {
    creditReply(state, request);
    state.activeResponse = response;
    state.busyUntil = 0;
  } else if (request.isCancelled) stopResponse(state, response, "cancelled");
  state.changes.push({ type: "response_started", response });
}

function foldOutput(state: CallState, response: RunningResponse, event: WireEvent): void {
  const { type } = event;
  const item = objectOf(event.item);
  const itemId = event.item_id ?? item.id;
  if (response.isUnsure && !isOutOfBand(response.request)) state.activeResponse = response;
  response.isUnsure = false;
  response.progressAt = state.now;
  response.textBytes += utf8Length(textOf(event.delta) ?? "");
  let output = response.outputs.findLast((output) => output.item.id === itemId);
  if (!output && (event.item || WORDS.test(type))) {
    const known = event.item ? item : { id: itemId, type: "message" };
    output = { item: known, index: event.output_index, text: "", hasReachedUser: false, isDone: false };
    response.outputs.push(output);
    if (response.shows !== "everything") blockOutput(state, response, itemId);
  }
  if (!output) return;

  if (type === "response.content_part.added")
    output.part = { content_index: event.content_index, isAudio: valueAt(event, "part.type") === "audio" };
  else if (WORDS.test(type)) {
    output.text += textOf(event.delta) ?? "";
    // A sideband gets no audio, so there the transcript is the only sign of it.
    output.hasReachedUser ||= type === "response.output_text.delta" || !state.seesCaller;
    state.changes.push({ type: "words_added", response, output });
  } else if (type === "response.output_item.done") finishOutput(state, response, output, item);
}

function finishOutput(state: CallState, response: RunningResponse, output: Output, item: JsonObject): void {
  const parts = objectsOf(item.content).flatMap((part) => textOf(part.text ?? part.transcript) ?? []);
  Object.assign(output, { item, isDone: true, text: parts.join("") || output.text });
  output.hasReachedUser ||= item.status === "completed" && output.text !== "";
  if (item.type === "message") state.changes.push({ type: "words_added", response, output });
}

/** Not every provider says of each item that it is done. */
function finishOutputs(state: CallState, response: RunningResponse, result: JsonObject): void {
  for (const item of objectsOf(result.output).filter(({ status }) => status === "completed")) {
    const output = response.outputs.find((output) => output.item.id === item.id && !output.isDone);
    if (output) finishOutput(state, response, output, item);
    state.history.complete(item.id, textIn(item));
  }
}

export function endResponse(state: CallState, result: JsonObject): void {
  const response = state.responses.get(result.id);
  if (response) finishOutputs(state, response, result);
  foldEndOfRound(state, result, response);
  state.responses.delete(result.id);
  if (state.activeResponse === response) state.activeResponse = undefined;
  if (result.conversation_id !== null || response?.request.isUnwanted) state.busyUntil = 0;
  state.changes.push({ type: "response_ended", response, result });
  if (!response) {
    const tag = objectOf(result.metadata)[RESERVED_METADATA_KEY];
    const asked = requestsIn(state, "waiting").find(
      ({ earlierTag }) => tag !== undefined && earlierTag === tag,
    );
    if (asked && result.status !== "failed") endRequest(state, asked);
    return;
  }

  response.request.wasShown ||= response.shows !== "nothing";
  for (const { item } of isOutOfBand(response.request) ? [] : response.outputs)
    if (state.visibility.isBlocked(item.id)) deleteItem(state, item.id);
  if (!asksAgain(state, response, result)) endRequest(state, response.request, result);
}
