import { describe, expect, test } from "vitest";
import { create, toolOutput, userText } from "../support/events.ts";
import { pageTool, SESSION, scriptedCall, serverTool } from "../support/scripted-call.ts";

const think = serverTool("think", 0, {
  async execute(_, { session, env }) {
    await env.call.sleep(500);
    return session.ask("What is the mood?");
  },
});

const handedCall = () =>
  scriptedCall(
    {
      tools: [think, serverTool("lookup"), pageTool("paint")],
      handoffs: { billing: "For bills." },
      client: { fields: ["response.instructions"] },
    },
    { others: { billing: { session: { ...SESSION, instructions: "You are billing." } } } },
  );

test("a response keeps the tools that it began with, whatever runs out of band", async () => {
  const call = await handedCall();
  const first = await call.ask();
  first.call("think");
  first.call("transfer_to_billing");
  await call.pass(600);
  call.provider.respond().say("calm").done();
  first.call("lookup");
  first.call("paint");
  first.done();
  await call.pass();
  expect(call.outputs).toEqual([expect.stringContaining("now yours"), "calm", "lookup is done"]);
  expect(call.of("response.output_item.done")).toMatchObject([{ item: { name: "paint" } }]);
});

test("the next response has only the new profile's tools", async () => {
  const call = await handedCall();
  const first = await call.ask();
  first.call("transfer_to_billing");
  first.done();
  await call.pass();
  call.provider.respond().call("lookup");
  await call.pass();
  expect(call.runs).toEqual([]);
  expect(call.outputs.at(-1)).toContain("unknown_tool");
});

describe("the first answer after a handoff runs under the new profile's instructions", () => {
  const instructions = "Talk like a pirate.";

  test.each(["nothing", "a drop", "a failure"])("with %s before it", async (fault) => {
    const call = await handedCall();
    const first = await call.ask("Hello", { instructions });
    first.call("transfer_to_billing");
    first.done();
    await call.pass();
    if (fault === "a drop") await call.dropProvider();
    if (fault === "a failure") call.provider.respond().fail({ type: "server_error" });
    await call.pass(1000);
    expect(call.provider.settings.instructions).toBe("You are billing.");
    expect(call.provider.respond().request.response.instructions).toBeUndefined();
  });

  test("if the client asks for it with the old ones", async () => {
    const call = await handedCall();
    const first = await call.ask("Hello", { instructions });
    const painting = first.call("paint");
    first.call("transfer_to_billing");
    first.done();
    await call.pass();
    await call.send(toolOutput(painting.id), create({ instructions }));
    expect(call.provider.respond().request.response.instructions).toBeUndefined();
  });
});

test("a request with tools of its own, made before a handoff, gets the new profile's beside them", async () => {
  const call = await scriptedCall(
    { tools: [serverTool("lookup")], handoffs: { billing: "For bills." }, client: { tools: true } },
    { others: { billing: { session: SESSION, tools: [serverTool("refund")] } } },
  );
  const first = await call.ask();
  await call.send(userText("And my bill?"), create({ tools: [{ type: "function", name: "paint" }] }));
  first.call("transfer_to_billing");
  await call.pass();
  first.done();
  await call.pass();
  expect(call.provider.respond().request.response.tools).toMatchObject([
    { name: "refund" },
    { name: "paint" },
  ]);
});
