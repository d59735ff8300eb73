import { describe, expect, test } from "vitest";
import { create, userText } from "../support/events.ts";
import { MCP_SERVER, SESSION, scriptedCall } from "../support/scripted-call.ts";

async function mcpCall(profile = {}) {
  const call = await scriptedCall({ session: { ...SESSION, tools: [MCP_SERVER] }, ...profile });
  await call.pass(1000);
  const first = await call.ask();
  return { call, first, hosted: first.callMcp() };
}

test("a result that comes after its time still gets a follow-up", async () => {
  const { call, first, hosted } = await mcpCall({ limits: { toolTimeoutMs: 1000 } });
  first.done();
  await call.pass(1100);
  call.provider.respond().say("That takes a while.").done();
  await call.pass(20_000);
  expect(call.provider.requests).toEqual([]);
  hosted.complete("found");
  await call.pass();
  expect(call.provider.requests).toHaveLength(1);
});

test("a result that comes during the reply to its timeout gets a follow-up too", async () => {
  const { call, first, hosted } = await mcpCall({ limits: { toolTimeoutMs: 1000 } });
  first.done();
  await call.pass(1100);
  const excuse = call.provider.respond();
  hosted.complete("found");
  excuse.say("That takes a while.").done();
  await call.pass();
  expect(call.provider.requests).toHaveLength(1);
});

test.each(["cancelled", "incomplete"])(
  "a result that comes after its response was %s is spoken",
  async (status) => {
    const { call, first, hosted } = await mcpCall();
    first.done(status);
    await call.pass(20_000);
    expect(call.provider.requests).toEqual([]);
    hosted.complete("found");
    await call.pass();
    expect(call.provider.requests).toHaveLength(1);
  },
);

test("a call that is approved after its response was cut short gets one follow-up", async () => {
  const { call, first, hosted } = await mcpCall();
  first.done("cancelled");
  hosted.askApproval();
  await call.pass();
  const [{ approval_id }] = call.of("relay.approval.requested");
  await call.send({ type: "relay.approval.respond", approval_id, approve: true });
  hosted.complete("found");
  await call.pass();
  call.provider.respond().say("Found.").done();
  await call.pass(20_000);
  expect(call.provider.requests).toEqual([]);
});

test("a response that fails in a call's arguments is asked for again", async () => {
  const call = await scriptedCall();
  call.provider.rewrite = (event) => (event.type.endsWith("arguments.done") ? undefined : event);
  const first = await call.ask();
  first.callMcp();
  first.fail({ type: "server_error" });
  await call.pass(1000);
  expect(call.provider.requests).toHaveLength(1);
});

describe.each(["before", "after"])("when approval is asked for %s the response ends", (when) => {
  async function decide(approve: boolean) {
    const { call, first, hosted } = await mcpCall({ limits: { toolTimeoutMs: 3000 } });
    if (when === "after") first.done();
    await call.pass(200);
    hosted.askApproval();
    if (when === "before") first.done();
    await call.pass(20_000);
    expect(call.provider.requests).toEqual([]);
    const [{ approval_id }] = call.of("relay.approval.requested");
    await call.send({ type: "relay.approval.respond", approval_id, approve });
    expect(call.provider.items.at(-1)).toMatchObject({ type: "mcp_approval_response", approve });
    return { call, hosted };
  }

  test("the call's time starts at the approval, and one reply follows its result", async () => {
    const { call, hosted } = await decide(true);
    await call.pass(2900);
    expect(call.provider.requests).toEqual([]);
    hosted.complete("found");
    await call.pass();
    call.provider.respond().say("Found.").done();
    await call.pass(20_000);
    expect(call.provider.requests).toEqual([]);
  });

  test("one reply follows a refusal", async () => {
    const { call } = await decide(false);
    call.provider.respond().say("Very well.").done();
    await call.pass(20_000);
    expect(call.provider.requests).toEqual([]);
  });
});

test("a result that comes after the user has interrupted the reply to its timeout is still spoken", async () => {
  const { call, first, hosted } = await mcpCall({ limits: { toolTimeoutMs: 1000 } });
  first.done();
  await call.pass(1100);
  call.provider.respond();
  await call.send({ type: "response.cancel" });
  (await call.ask("Tell me when it comes")).say("I will.").done();
  hosted.complete("found");
  await call.pass();
  expect(call.provider.requests).toHaveLength(1);
});

test("a call is over at `completed`, even if its item is never said to be done", async () => {
  const { call, first, hosted } = await mcpCall();
  first.done();
  call.provider.rewrite = (event) => (event.type === "conversation.item.done" ? undefined : event);
  hosted.complete("found");
  await call.pass();
  expect(call.provider.requests).toHaveLength(1);
});

test("a response that stalls in a call holds up the next turn for 30 seconds at most", async () => {
  const { call } = await mcpCall();
  await call.send(userText("Are you there?"), create());
  await call.pass(30_000);
  expect(call.provider.requests).toHaveLength(1);
});

describe("when the provider asks for approval before it shows the call", () => {
  const request = { type: "mcp_approval_request", server_label: "shop", name: "search", arguments: "{}" };

  async function approved() {
    const call = await scriptedCall({ session: { ...SESSION, tools: [MCP_SERVER] } });
    await call.pass(1000);
    const first = await call.ask();
    call.provider.add({ ...request, id: "mcpr_1" });
    first.done();
    await call.pass();
    const [{ approval_id }] = call.of("relay.approval.requested");
    await call.send({ type: "relay.approval.respond", approval_id, approve: true });
    return { call, first };
  }

  test("one reply follows the result of a new call with that name", async () => {
    const { call, first } = await approved();
    const hosted = first.callMcp();
    await call.pass(10_000);
    expect(call.provider.requests).toEqual([]);
    hosted.complete("found");
    await call.pass();
    call.provider.respond().say("Found.").done();
    await call.pass(20_000);
    expect(call.provider.requests).toEqual([]);
  });

  test("a response is asked for if the call does not come by itself", async () => {
    const { call } = await approved();
    await call.pass(3000);
    expect(call.provider.requests).toHaveLength(1);
  });

  test("the user's yes outlasts a drop", async () => {
    const { call } = await approved();
    await call.dropProvider();
    call.provider.add({ ...request, id: "mcpr_2" });
    await call.pass();
    expect(call.of("relay.approval.requested")).toHaveLength(1);
    expect(call.provider.items.at(-1)).toMatchObject({ approval_request_id: "mcpr_2", approve: true });
  });
});
