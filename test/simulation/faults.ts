import type { Move } from "./dice.ts";
import { PHOTO_BYTES } from "./resources.ts";
import type { World } from "./world.ts";

/** The faults that can happen now, by name. */
export function faultsOf(world: World): [string, Move][] {
  const { browser, link, session, object, clock, dice, trace, mix } = world;
  const isUp = link?.state === "open";
  const hasBegun = trace.of("fromProvider", "session.updated").length > 0;
  // A resume key that is lost in flight ends the call, so `strand` has those faults.
  const canResume = browser.canResume && !browser.socket?.isAway;
  const response = isUp && dice.pick([...session.running]);

  // A sideband that keeps failing ends its call.
  const mayDrop = isUp && (!mix.isWebRtc || world.links.length < 3);

  const cut = (isNoticed: boolean) => () => {
    if (isNoticed) browser.socket.relay.closed(false);
    browser.socket = undefined;
  };
  const lose = (refusals: number) => () => {
    world.refusals = refusals;
    link.drop();
  };
  const error = dice.pick([{ type: "server_error" }, { type: "tokens", code: "rate_limit_exceeded" }]);
  // A sideband has no other session to turn to.
  const ignoresCancel = !mix.isWebRtc && dice.chance(0.3);
  return Object.entries({
    upstreamDrop: mayDrop && lose(0),
    upstreamOutage: mayDrop && hasBegun && lose(1),
    upstreamSilence:
      (mix.isWebRtc ? mix.line && mayDrop : isUp) &&
      hasBegun &&
      (() => Object.assign(link, { state: "silent" })),
    failure: response && (() => response.finish("failed", { type: "failed", error })),
    stall: response && (() => Object.assign(response, { isStalled: true, ignoresCancel })),
    lateConfirmations: isUp && (() => Object.assign(session, { isLate: true })),
    clientDrop: canResume && browser.socket && cut(true),
    clientSilence: canResume && browser.socket && cut(false),
    restart: canResume && object.live && (() => world.restart()),
    memoryPressure: () => world.neighbour.fill(PHOTO_BYTES / 2),
    delay: () => clock.pass(dice.pick([300, 800, 1600])),
  }).filter(([, inject]) => inject);
}
