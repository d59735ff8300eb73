// The bare pipe, with those parts of the relay's work that the variable PARTS names, each in its smallest form.
import "./loopback.ts";
import { DurableObject } from "cloudflare:workers";

// The isolate holds the relay's code too, though none of it runs for a frame.
export { RelaySession } from "./relay.ts";

interface Env {
  OPENAI_BASE_URL: string;
  PIPE: DurableObjectNamespace<Pipe>;
  PARTS: string;
}

/** Two seconds of a microphone. */
const KEPT_FRAMES = 100;

/** How often a call renews each of its two leases. */
const RENEWAL_MS = 40_000;

/** As the relay asks a `relay.v1` client what it has had. */
const PING = { frame: '{"type":"relay.ping"}', everyBytes: 256 * 1024 };

/** The least that shows a frame to end in one plain string, with no other member behind it. */
function isOnlyAudio(frame: string): boolean {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids these inside a string.
  return frame.indexOf('"', 256) === frame.length - 2 && !frame.includes("\\") && !/[\0-\x1f]/.test(frame);
}

export class Pipe extends DurableObject<Env> {
  /** Whatever a part works out is stored, so that the compiler cannot leave the work out. */
  last: unknown;

  /** The least that a quota object does for a lease. */
  renew(): void {
    this.ctx.storage.kv.put("lease", Date.now());
  }

  async #keepLease(name: string): Promise<void> {
    const quota = this.env.PIPE.getByName(name);
    await quota.renew();
    // Calls that were opened together would renew together, and a round would catch all of that or none.
    await scheduler.wait(Math.random() * RENEWAL_MS);
    for (; ; await scheduler.wait(RENEWAL_MS)) await quota.renew();
  }

  override async fetch(): Promise<Response> {
    const has = (part: string): boolean => this.env.PARTS.includes(part);
    const [setting, leases, checks, keeps, resends] = ["setting", "lease", "check", "keep", "resend"].map(
      has,
    );
    const signal = setting ? new AbortController().signal : undefined;
    const url = `${this.env.OPENAI_BASE_URL}/realtime`;
    const { webSocket: upstream } = await fetch(url, { headers: { Upgrade: "websocket" }, signal });
    if (!upstream) return new Response(null, { status: 502 });
    if (setting) {
      this.ctx.storage.kv.put("key", "value");
      for (const ms of [4000, 5000, 10_000, 10_000]) setInterval(() => {}, ms);
    }
    if (leases) for (const name of ["profile", `user:${this.ctx.id}`]) void this.#keepLease(name);

    const { 0: theirs, 1: ours } = new WebSocketPair();
    const kept: unknown[] = [];
    let unconfirmed: unknown[] = [];
    let [count, unpingedBytes] = [0, 0];
    for (const [from, to] of [
      [ours, upstream],
      [upstream, ours],
    ] as const) {
      from.accept();
      from.addEventListener("message", ({ data }) => {
        const frame = String(data);
        if (resends && from === ours && frame.length < 100) {
          unconfirmed = [];
          return;
        }
        if (checks) this.last = [Date.now(), isOnlyAudio(frame)];
        if (keeps && from === ours) kept[count++ % KEPT_FRAMES] = data;
        to.send(data);
        if (!resends || from === ours) return;
        unconfirmed.push(data);
        unpingedBytes = (unpingedBytes + frame.length) % PING.everyBytes;
        if (unpingedBytes < frame.length) to.send(PING.frame);
      });
    }
    return new Response(null, { status: 101, webSocket: theirs });
  }
}

export default {
  fetch: (request: Request, { PIPE }: Env) => PIPE.get(PIPE.newUniqueId()).fetch(request),
};
