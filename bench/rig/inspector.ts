import { once } from "node:events";
import { WebSocket } from "ws";
import { type JsonObject, objectOf, parseJson } from "../../src/protocol/json.ts";
import type { Workerd } from "./workerd.ts";

export interface Inspector extends Disposable {
  ask(method: string, params?: JsonObject): Promise<JsonObject>;
  /** What is left after a full collection, with buffers. Compiled code is left out: it is shared, and it comes and goes. */
  heapBytes(): Promise<number>;
}

interface Snapshot {
  snapshot: { meta: { node_fields: string[]; node_types: [string[]] } };
  /** The fields of each object in turn. */
  nodes: number[];
}

function dataBytes({ snapshot: { meta }, nodes }: Snapshot): number {
  const [type, size] = [meta.node_fields.indexOf("type"), meta.node_fields.indexOf("self_size")];
  const code = meta.node_types[0].indexOf("code");
  let bytes = 0;
  for (let at = 0; at < nodes.length; at += meta.node_fields.length)
    if (nodes[at + type] !== code) bytes += nodes[at + size] ?? 0;
  return bytes;
}

export async function inspect(workerd: Workerd): Promise<Inspector> {
  const socket = new WebSocket(await workerd.inspectorUrl());
  const waiting = new Map<unknown, PromiseWithResolvers<JsonObject>>();
  const chunks: unknown[] = [];
  socket.on("message", (data) => {
    const { id, result, error, method, params } = objectOf(parseJson(String(data)));
    if (method === "HeapProfiler.addHeapSnapshotChunk") chunks.push(objectOf(params).chunk);
    else if (error) waiting.get(id)?.reject(new Error(JSON.stringify(error)));
    else waiting.get(id)?.resolve(objectOf(result));
  });
  await once(socket, "open");

  function ask(method: string, params: JsonObject = {}): Promise<JsonObject> {
    const [id, answer] = [waiting.size + 1, Promise.withResolvers<JsonObject>()];
    waiting.set(id, answer);
    socket.send(JSON.stringify({ id, method, params }));
    return answer.promise;
  }
  return {
    ask,
    async heapBytes() {
      await ask("HeapProfiler.takeHeapSnapshot");
      return dataBytes(JSON.parse(chunks.splice(0).join("")));
    },
    [Symbol.dispose]: () => socket.terminate(),
  };
}
