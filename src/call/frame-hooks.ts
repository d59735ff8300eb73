import type { Feature } from "./ports.ts";

/** For each member that frames of audio need, the features that have it. */
export type FrameHooks = Record<
  "replace" | "holdsInput" | "sent" | "received" | "heldBytes",
  readonly Feature[]
>;

/** Between two frames a call's objects leave the CPU's cache, so even a look at a feature that does nothing is dear. */
export function frameHooksOf(features: readonly Feature[]): FrameHooks {
  const having = (hook: keyof FrameHooks): Feature[] => features.filter((feature) => hook in feature);
  return {
    replace: having("replace"),
    holdsInput: having("holdsInput"),
    sent: having("sent"),
    received: having("received"),
    heldBytes: having("heldBytes"),
  };
}
