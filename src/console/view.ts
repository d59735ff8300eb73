import type { ClientState, RelayClient } from "../client/index.ts";
import { takesText } from "../client/state.ts";
import type { Profile } from "./relay-api.ts";

/** What every panel draws from. */
export interface View {
  state: ClientState;
  /** The profile that is selected, which during a call is the call's. */
  profile: Profile;
  mode: string;
  isConnected: boolean;
}

/** Whether the profile is a conversation, as opposed to captions or a translation. */
export function converses({ type }: Profile): boolean {
  return type === "realtime" || type === "live";
}

/** Before a call this goes by the profile, and during one by its session. */
export function offersTyping({ state, profile, isConnected }: View): boolean {
  if (isConnected) return takesText(state);
  return profile.type === "live" ? profile.transport === "websocket" : converses(profile);
}

/** Runs `act` on the current client, and shows the user whatever it throws. */
export type WithClient = (act: (client: RelayClient) => unknown) => void;
