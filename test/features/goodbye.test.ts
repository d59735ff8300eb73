import { expect, test } from "vitest";
import { create, toolOutput } from "../support/events.ts";
import { pageTool, scriptedCall } from "../support/scripted-call.ts";

test.each(["before", "after"])(
  "a client tool that is answered %s an ending with no goodbye gets its follow-up",
  async (when) => {
    const call = await scriptedCall({ tools: [pageTool("paint")] });
    const first = await call.ask();
    const { id } = first.call("paint");
    await call.pass();
    if (when === "before") await call.send(toolOutput(id), create());
    call.session.end();
    first.done();
    if (when === "after") await call.send(toolOutput(id), create());
    await call.pass(900);
    call.provider.respond().say("Painted. Bye.").done();
    await call.pass(10_000);
    expect(call.provider.requests).toEqual([]);
    expect(call.of("error")).toMatchObject([{ error: { code: "ended_by_operator" } }]);
  },
);
