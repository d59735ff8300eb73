import { handleOf } from "../../src/call/handle.ts";
import { create, resetIds } from "../support/events.ts";
import { microtasks } from "../support/fake-clock.ts";
import { MARKER } from "../support/secrets.ts";
import { HABITS } from "./app.ts";
import { Dice, hold, type Move } from "./dice.ts";
import { faultsOf } from "./faults.ts";
import { checkLatency } from "./latency.ts";
import { drawMix, GOODBYE, NUDGE, vocabularyOf } from "./operator.ts";
import { checkApology, checkLine } from "./phone.ts";
import { ANSWER_MS, checkAnswers, checkFloor, checkIdle, hasWaitedTwice, isHungUpOn } from "./progress.ts";
import { checkBill, checkMemoryFreed } from "./resources.ts";
import {
  checkConversation,
  checkEffects,
  checkEnding,
  checkSecrets,
  checkSettled,
  checkStream,
  endingOf,
} from "./safety.ts";
import { checkToolClaims } from "./truth.ts";
import { World } from "./world.ts";

/** Few enough that a call always has an upstream left to try. */
const MOST_FAULTS = 4;
const MOST_STEPS = 5000;

function takeTurn(world: World, name: string): Move {
  const { dice, app, mix } = world;
  const { common, rare } = vocabularyOf(mix);
  const chosen = [...common.filter(() => dice.chance(0.22)), ...rare.filter(() => dice.chance(0.06))];
  const words = [name, ...chosen].join(" ");
  return dice.chance(0.5) ? () => app.type(words) : () => app.speak(words, dice.pick([0, 1, 3, 10]));
}

/** What the user and the operator will do, in order. */
function actsOf(world: World): Move[] {
  const { dice, app, browser, object, trace, mix } = world;
  const steer = (act) => () => (!mix.isWebRtc || mix.line) && object.live && act(handleOf(object.live.call));
  const inPage = [
    () => browser.send({ type: "response.cancel" }),
    () => app.speak(undefined, 2),
    () => dice.chance(0.3) && app.showPhoto(),
    () => mix.isWebRtc || browser.send(create({ conversation: "none" })),
  ];
  const others = [
    ...(world.phone ? [..."15#"].map((key) => () => world.phone.press(key)) : inPage),
    steer((session) => {
      session.addContext(MARKER);
      session.respond(NUDGE);
    }),
  ];
  const end = steer((session) => {
    const goodbye = dice.chance(0.7) ? GOODBYE : undefined;
    trace.note("ended", { goodbye });
    if (mix.line && dice.chance(0.5)) session.transfer("+12025550100", goodbye);
    else session.end(goodbye);
  });
  const acts = Array.from({ length: dice.pick(mix.compacts ? [4, 5, 8] : [1, 2, 3]) }, (_, index) => [
    takeTurn(world, `turn${index}`),
    ...others.filter(() => dice.chance(0.12)),
  ]).flat();
  return dice.chance(0.15) ? [...acts, end, takeTurn(world, "turn9")] : acts;
}

/** Makes moves until nothing is left to happen, with the acts and the faults in between. */
async function play(world: World, acts: Move[], faultOdds = 0) {
  const { dice, clock, browser, app, object, trace } = world;
  const hurry = dice.pick([0.1, 0.002]);
  let [faults, restsAt, news] = [0, 0, -1];
  for (let step = 0; ; step++) {
    hold("every turn is answered", step < MOST_STEPS, "it never came to rest");
    const moves = world.moves();
    const isQuiet = moves.length === 0;
    if (object.isOver && isQuiet && object.timers.size === 0) return;
    if (object.isOver) (dice.pick(moves) ?? (() => clock.step(Number.POSITIVE_INFINITY)))();
    else if (!browser.socket && dice.chance(isQuiet ? 0.5 : hurry)) await world.resume();
    else if (faults < MOST_FAULTS && (!isQuiet || acts.length > 0) && dice.chance(faultOdds)) {
      const [name, inject] = dice.pick(faultsOf(world));
      faults++;
      trace.note("fault", { name });
      inject();
    } else if (acts.length > 0 && !app.isSpeaking && dice.chance(isQuiet ? 0.5 : 0.02)) acts.shift()();
    else if (!isQuiet) dice.pick(moves)();
    else if (!browser.socket) clock.step(clock.now() + 1000);
    else {
      // Heartbeats never stop, so rest is a stretch in which nothing else happens.
      const latest = trace.steps.findLastIndex(({ event }) => !ROUTINE.test(event.type));
      if (latest !== news || acts.length > 0) restsAt = clock.now() + ANSWER_MS;
      news = latest;
      if (!clock.step(restsAt) && acts.length === 0) return;
    }
    await microtasks();
  }
}

/** What goes on in a call that is at rest, a change of connection included. */
const ROUTINE =
  /^(relay\.(p[io]ng|upstream)|rate_limits|session\.update|dialled|mcp_list|conversation\.item\.(create|added|done))/;

function checkWires(world: World) {
  checkEffects(world);
  checkSecrets(world);
  checkEnding(world);
  checkFloor(world);
  checkIdle(world);
  checkToolClaims(world);
  checkBill(world);
  if (world.phone) checkLine(world);
}

/** A SIP caller whose call was cut short hears why, before the relay hangs up. */
async function apologise(world: World) {
  const { dice, clock, object, trace } = world;
  const from = trace.steps.length;
  let isDone = false;
  world.refusals = 0;
  void object.apologise().finally(() => {
    isDone = true;
  });
  for (await microtasks(); !isDone; await microtasks())
    (dice.pick(world.moves()) ?? (() => clock.step(Number.POSITIVE_INFINITY)))();
  checkApology(world, from);
  checkBill(world);
}

async function simulate(world: World) {
  const { dice, browser, object, mix, app } = world;
  world.speaks = mix.line !== undefined || (!mix.isWebRtc && dice.chance(0.5));
  world.slowOdds = dice.pick([0, 0, 0.1, 0.3]);
  if (!mix.isWebRtc && dice.chance(0.15)) world.lifeMs = 100_000;
  await world.start();
  await play(world, actsOf(world), dice.pick([0, 0.02, 0.05]));
  checkWires(world);
  if (browser.socket && !browser.socket.isAway) checkAnswers(world);

  if (!object.isOver) {
    hold("a goodbye ends the call", !endingOf(world));
    checkConversation(world);
    // Whatever has happened, the call still works.
    world.slowOdds = 0;
    await play(world, [() => app.type("turn10")]);
    checkWires(world);
    checkAnswers(world);
  }
  const expected = endingOf(world) ? /^(ended_by|transferred)/ : mix.idleSeconds < 900 ? /^idle/ : /^$/;
  const isSpent = object.endReason === "budget_exceeded" && Object.values(mix.budget)[0] < 100;
  // A phone is hung up when a reply has failed for good.
  const hasFailed =
    mix.line &&
    object.endReason === "upstream_unavailable" &&
    world.trace.of("note", "log response.failed").length > 0;
  const faults = world.trace.of("note", "fault");
  const isLate =
    object.endReason === "upstream_timeout" &&
    (mix.line === "sip" ? isHungUpOn(object.endReason, faults) : mix.line && hasWaitedTwice(faults));
  const isExpected = isSpent || hasFailed || isLate || expected.test(object.endReason ?? "");
  hold("the call survives", isExpected, object.endReason);
  if (!mix.isWebRtc && !mix.line) checkStream(world);

  if (object.isOver || dice.chance(0.7)) object.live.host.life.end();
  else world.restart();
  if (object.live) await play(world, []);
  if (mix.line === "sip") await apologise(world);
  const settled = await world.settle();
  checkSettled(world, settled);
  checkLatency(world, settled.record);
  checkMemoryFreed(world);
}

/** A drop or a restart while the client has no key to come back with: the call must end and leave nothing behind. */
export async function strand(world: World) {
  const { browser, clock, dice, object } = world;
  const step = async (move: Move) => {
    move();
    await microtasks();
  };
  const wander = async () => {
    for (let left = dice.pick([0, 2, 5, 20, 80]); left > 0 && world.moves().length > 0; left--)
      await step(dice.pick(world.moves()));
  };

  await world.start();
  await step(takeTurn(world, "turn0"));
  await wander();
  if (browser.canResume && !object.isOver) {
    if (dice.chance(0.5)) world.restart();
    await world.resume();
    // Nothing that the relay sends arrives, the next key included. A call that was refused has no socket.
    browser.socket &&= { ...browser.socket, down: [] };
    await microtasks();
    await wander();
  }

  const fault = dice.pick(["drop", "silence", "restart"]);
  world.trace.note("fault", { name: `${fault} while ${browser.canResume ? "resuming" : "opening"}` });
  if (fault === "restart") world.restart();
  else if (fault === "drop") browser.socket?.relay.closed?.(false);
  browser.socket = undefined;

  for (let steps = 0; object.live && (!object.isOver || object.timers.size > 0); steps++) {
    hold("every call ends", steps < MOST_STEPS);
    await step(dice.pick(world.moves()) ?? (() => clock.step(Number.POSITIVE_INFINITY)));
  }
  checkEffects(world);
  checkSettled(world, await world.settle());
  checkMemoryFreed(world);
}

/** One call, with every choice in it drawn from `seed`. `seen` collects the faults and events that it came across. */
export async function run(seed: number, seen = new Set<string>(), story = simulate) {
  const dice = new Dice(seed);
  const [mix, habit] = [drawMix(dice), dice.pick(Object.keys(HABITS))];
  if (story === strand) mix.line = undefined;
  const world = new World(dice, mix, habit, habit === "the relay's client" || dice.chance(0.6));
  const { random } = Math;
  Math.random = dice.roll;
  resetIds();
  try {
    await story(world);
  } catch (cause) {
    const features = Object.entries(mix).flatMap(([name, value]) =>
      value === true || value === 3 ? name : name === "line" ? (value ?? []) : [],
    );
    const lines = [
      cause.message,
      `Client: ${habit}. Profile: ${features.join(", ")} ${JSON.stringify(mix.budget)}.`,
      world.trace.print(cause.index),
      `To see it again: SEED=${seed} RUNS=1 npm test -- simulation.test`,
    ];
    throw new Error(lines.join("\n"), { cause });
  } finally {
    Math.random = random;
    world.neighbour.leave();
  }
  for (const { way, event } of world.trace.steps)
    seen.add(way === "note" ? (event.reason ?? event.name ?? `${event.type} ${event.outcome}`) : event.type);
}
