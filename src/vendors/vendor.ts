import type { RelayError } from "../protocol/errors.ts";
import type { JsonObject, WireEvent } from "../protocol/json.ts";
import type { Kind } from "../protocol/kinds.ts";

/** Both directions of one connection. Frames of audio go past it, since every vendor spells them alike. */
export interface Wire {
  toProvider(event: WireEvent): void;
  /** `frame` is the event's own text, for as long as the event is unchanged. */
  toRelay(event: WireEvent, frame?: string): void;
}

/** What a profile asks of each of its upstreams. */
export interface Demands {
  transport: string;
  kind: Kind;
  /** The operator's values, by dotted path. */
  settings: ReadonlyMap<string, unknown>;
  hostedTools: readonly JsonObject[];
}

/** All that sets one company's Realtime API apart. The rest of the relay knows only OpenAI's protocol. */
export interface Vendor {
  /** For an upstream that names no `baseUrl`: the address, the variable that overrides it, and the key's variable. */
  standard?: { url: string; urlVariable?: string; keyVariable: string };
  /** Turns an address as someone pasted it into the base of the routes. Returns the model, if it named one. */
  locate?(url: URL): string | undefined;
  credentials(key: string): Record<string, string>;
  /** Set if a WebRTC offer must come bare, with an ephemeral key that holds the session. */
  takesOffersWithSecret?: true;
  /** Set if it bills a response by the second, and says so in `usage.billable_audio_seconds`. */
  billsBySecond?: true;
  /** Why the relay cannot replace its items with a summary, if it cannot. */
  cannotCompact?: string;
  /** Its name for any transcriber, unless the upstream has one. */
  transcriber?: string;
  /** What a refused request means, if its body or status is one of this vendor's own. */
  failure?(body: unknown): RelayError | undefined;
  /** Why it cannot serve a profile, if it cannot. */
  cannot?(demands: Demands): string | undefined;
  /** Stands between the relay and one connection, so that each sees the protocol that it expects. */
  translate?(wire: Wire): Wire;
}
