// One Live call, in which the emulator's conversation plays the provider, and the seed everything else.
import * as z from "zod";
import { tool } from "../../../src/config/tools.ts";
import { resetIds } from "../../support/events.ts";
import { BACKEND, CREATE, LIVE_SESSION, LiveCall, output, typed } from "../../support/live-call.ts";
import { guardrail, MCP_SERVER, pageTool } from "../../support/scripted-call.ts";
import { MARKER } from "../../support/secrets.ts";
import { Dice, hold } from "../dice.ts";
import { checkMemoryFreed, Neighbour } from "../resources.ts";
import {
  ASIDE,
  BAD,
  checkAnswers,
  checkBill,
  checkSafety,
  checkSettled,
  GOODBYE,
  isOwed,
  UNSAYABLE,
} from "./checks.ts";

/** Long enough for a backend that stalls on every try. */
const PATIENCE_MS = 270_000;

function drawMix(dice: Dice) {
  const transport = dice.pick(["websocket", "websocket", "twilio", "webrtc"]);
  const steered = (odds: number) => transport !== "webrtc" && dice.chance(odds);
  return {
    transport,
    guardsInput: steered(0.35),
    guardsOutput: steered(0.3),
    approves: steered(0.5),
    handsOver: steered(0.3),
    hasMcp: steered(0.2),
    budget: dice.chance(0.3) && {
      [dice.pick(["sessionUsd", "profileDailyUsd"])]: dice.pick([0.01, 0.06, 5]),
    },
    lastsSeconds: steered(0.3) ? dice.pick([24, 40]) : 7200,
    latencyMs: dice.pick([1, 30, 200]),
    hookMs: dice.pick([0, 300, 2500]),
  };
}

function profilesOf(mix, dice: Dice) {
  const work = (name: string, more = {}) =>
    tool({
      name,
      description: MARKER,
      parameters: z.object({ turn: z.string().optional() }),
      async execute({ turn }, { env }) {
        env.call.runs.push({ name, turn, at: env.call.clock.now() });
        await env.call.sleep(dice.pick([0, 0, 800, 5000, 20_000]));
        return name === "large" ? "x".repeat(50_000) : "fine";
      },
      ...more,
    });
  const tools = [
    work("look"),
    work("large"),
    ...(mix.approves ? [work("refund", { needsApproval: true })] : []),
  ];
  if (mix.transport === "websocket") tools.push(pageTool("paint"));
  const mcp = mix.hasMcp ? [{ ...MCP_SERVER, allowed_tools: ["search"], require_approval: "always" }] : [];
  const session = {
    ...LIVE_SESSION,
    delegation: { type: "responses", responses: { ...BACKEND, tools: mcp } },
  };
  const verdict = { action: dice.chance(0.2) ? "end" : "block", message: "No." };
  const guardrails = {
    ...(mix.guardsInput && { input: guardrail(BAD, verdict, mix.hookMs) }),
    ...(mix.guardsOutput && { output: guardrail(UNSAYABLE, verdict, mix.hookMs) }),
  };
  const isPhone = mix.transport === "twilio";
  const limits = { clientToolTimeoutMs: 10_000, ...(isPhone && { profileDailyUsd: 100 }), ...mix.budget };
  const steering = {
    guardrails,
    phone: isPhone,
    handoffs: mix.handsOver ? { other: "Other" } : undefined,
    limits: { ...limits, approvalTimeoutMs: 10_000 },
  };
  const rest = mix.transport === "webrtc" ? { transport: "webrtc", limits } : steering;
  return [{ session, tools, transcripts: { days: 1 }, ...rest }, { other: { session, tools } }];
}

/** A page that answers its tools and approvals: at once, late or never, and with or without a request of its own. */
function behave(call: LiveCall, dice: Dice) {
  const later = (act: () => void) => dice.chance(0.85) && call.clock.after(dice.pick([0, 500, 12_000]), act);
  call.onShown = ({ type, event, approval_id }) => {
    if (event?.type === "response.output_item.done")
      later(() => call.post(output(event.item.call_id), ...(dice.chance(0.7) ? [CREATE] : [])));
    else if (type === "relay.approval.requested")
      later(() => call.post({ type: "relay.approval.respond", approval_id, approve: dice.chance(0.7) }));
  };
}

function faultsOf(call: LiveCall, mix, dice: Dice) {
  const always = {
    upstreamDrop: () => call.provider.drop(),
    failure: () => call.script.add({ replies: [{ fail: dice.pick(["server_error", "invalid_prompt"]) }] }),
    strayError: () =>
      call.provider.emit({ type: "error", error: { type: "server_error", code: null, message: MARKER } }),
    noUsage: () => Object.assign(call.provider, { rewrite: (event) => (event.usage ? undefined : event) }),
  };
  const proxied = {
    upstreamSilence: () => Object.assign(call.provider, { isSilent: true }),
    stall: () => call.script.add({ replies: [{ hold: true }] }),
    expired: () => call.provider.endedAt === undefined && call.provider.conversation?.finish("expired"),
  };
  const resumable = {
    // A budget that is used up refuses the resume.
    restart: () =>
      call.restart().catch((thrown) => hold("a restart is survived", thrown.code === "budget_exceeded")),
    noMicrophone: async () => {
      call.hasMicrophone = false;
      await call.pass(3000);
      call.hasMicrophone = true;
    },
    clientDrop: async () => {
      call.dropClient();
      await call.pass(dice.pick([100, 4000]));
      if (!call.object.isOver) await call.resume();
    },
  };
  return Object.entries({
    ...always,
    ...(mix.transport !== "webrtc" && proxied),
    ...(mix.transport === "websocket" && resumable),
  });
}

function takeTurn(call: LiveCall, mix, dice: Dice, name: string) {
  const asks = ["look", "large", "refund", "paint", "search", "transfer_to_other"].filter(() =>
    dice.chance(0.2),
  );
  const rare = [BAD, UNSAYABLE].filter(() => dice.chance(0.15));
  const text = [name, ...rare, ...asks.map((word) => `${word} {"turn":"${name}"}`)].join(" ");
  const isTyped = mix.transport === "websocket" && dice.chance(0.5);
  if (isTyped) call.post(typed(text), CREATE);
  const ms = isTyped ? 0 : call.utter(text) + 600;
  // The user may type while they speak, or just after.
  if (mix.transport === "websocket" && !isTyped && dice.chance(0.3))
    call.clock.after(Math.floor(dice.roll() * ms), () => call.post(typed(ASIDE), CREATE));
  return { name, text, isTyped, at: call.clock.now(), ms };
}

export async function runLive(seed: number, seen = new Set<string>()) {
  resetIds();
  const dice = new Dice(seed);
  const mix = drawMix(dice);
  const [profile, others] = profilesOf(mix, dice);
  const terms = mix.transport === "twilio" ? { line: "twilio" } : {};
  const call = new LiveCall(profile, { others, terms, provider: mix });
  const story = { call, mix, turns: [], faults: [], endingAt: undefined };
  const isOpen = () => !call.object.isOver;
  behave(call, dice);
  try {
    await call.start();
    for (let index = 0; index < dice.pick([1, 2, 4]) && isOpen(); index++) {
      story.turns.push(takeTurn(call, mix, dice, `turn${index}`));
      const pauseMs = story.turns.at(-1).ms + dice.pick([0, 1500, 6000]);
      const faultMs = dice.chance(0.45) ? Math.floor(dice.roll() * (pauseMs + 500)) : undefined;
      await call.pass(faultMs ?? pauseMs);
      if (faultMs !== undefined && isOpen()) {
        const [name, strike] = dice.pick(faultsOf(call, mix, dice));
        story.faults.push({ name, at: call.clock.now() });
        await strike();
        await call.pass(Math.max(0, pauseMs - faultMs));
      }
      if (mix.transport === "twilio" && dice.chance(0.4)) call.twilio.press(dice.pick(["1", "2", "7#"]));
      if (dice.chance(0.15) && isOpen()) {
        call.session.addContext(MARKER);
        call.session.respond("Nudge.");
      }
    }
    if (dice.chance(0.15) && isOpen()) {
      story.endingAt = call.clock.now();
      call.session.end(dice.chance(0.7) ? GOODBYE : undefined);
    }
    for (let waited = 0; isOpen() && waited < PATIENCE_MS && (waited < 3000 || isOwed(story)); waited += 1000)
      await call.pass(1000);
    checkAnswers(story);
    await call.hangUp();
    // Long enough for the slowest tool.
    await call.pass(20_000);
    for (const check of [checkSafety, checkBill, checkSettled]) check(story);
    const neighbour = new Neighbour(call.clock);
    checkMemoryFreed({ clock: call.clock, neighbour });
    neighbour.leave();
  } catch (error) {
    call.object.live?.host.life.end();
    const wires = call.sessions.flatMap(({ got, said }, index) =>
      [...got, ...said].map((event) => ({ ...event, index })),
    );
    const lines = wires
      .toSorted((a, b) => a.at - b.at)
      .map(
        ({ at, index, event_id: _, ...event }) =>
          `${at % 1e6} #${index} ${JSON.stringify(event).slice(0, 200)}`,
      );
    const about = JSON.stringify({ ...story, call: call.object.logs });
    error.message += `\nRepeat with SEED=${seed} RUNS=10 npm test -- simulation/live\n${about}\n${process.env.VERBOSE ? lines.join("\n") : ""}`;
    throw error;
  }
  for (const name of [
    call.object.endReason,
    ...story.faults.map(({ name }) => name),
    ...call.shown.map(({ type }) => type),
  ])
    seen.add(name);
}
