import { expect, test, vi } from "vitest";
import { axeViolations } from "../support/axe.ts";
import type { BrowserStage } from "../support/browser.ts";
import { costing } from "../support/costing.ts";
import { RELAY_KEY } from "../support/secrets.ts";
import { startTunnel } from "../support/tunnel.ts";
import { spokenWav } from "../support/wav.ts";

export function talkPage(stage: BrowserStage) {
  test("a link's key leaves the address bar and is stored nowhere, and speech gets an answer with its figures", async () => {
    stage.emulator.transcript({ fail: "audio_unintelligible" });
    const { page, transcript } = await stage.console({ microphone: "Always on" });
    expect(page.url()).toBe(`${stage.relay.origin}/`);
    expect(await page.context().storageState({ indexedDB: true })).toEqual({ cookies: [], origins: [] });
    expect(await page.evaluate(() => sessionStorage.length)).toBe(0);

    await page.getByText("The upstream is a local stand-in").waitFor();
    await page.waitForFunction(() => document.querySelector("#input-level").value > 0);
    await transcript
      .getByText(/first audio \d+ ms · \d+ tokens in, \d+ out/)
      .first()
      .waitFor();
    await transcript.getByText("Could not be transcribed").waitFor();
  });

  test("it works from the keyboard at a phone's width, with a typed key and a blocked microphone", async () => {
    const { page } = await stage.open("/", { viewport: { width: 320, height: 640 }, microphone: false });
    await page.getByLabel("Relay key").press("Enter");
    await page.getByRole("alert").getByText("Enter the relay key").waitFor();
    await page.keyboard.type(`"${RELAY_KEY}"`);
    await page.keyboard.press("Enter");
    await page.getByRole("alert").getByText("The microphone is blocked").waitFor();
    await page.locator("#message:focus").waitFor();
    await page.keyboard.type("w".repeat(80));
    await page.keyboard.press("Enter");
    await page.getByText("tokens in,").waitFor();
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
  });

  test("axe finds nothing wrong before or in a call, and the transcript gets most of a phone's screen", async () => {
    const viewport = { width: 390, height: 664 };
    expect(await axeViolations((await stage.open("/", { viewport })).page)).toEqual([]);
    // From the same page, the link with the key would load nothing.
    await stage.open("/app/empty.txt");
    const { page, transcript, say } = await stage.console({}, { viewport });
    stage.emulator.reply({ text: "A long answer. ".repeat(80), audioMs: 100 });
    await say("Hello");
    await transcript.getByText("tokens in,").waitFor();
    const { y, height } = await page.locator("#scroller").boundingBox();
    expect(Math.min(y + height, viewport.height) - Math.max(y, 0)).toBeGreaterThan(viewport.height * 0.6);

    await say("end_call");
    await page.getByRole("group", { name: "End this call?" }).waitFor();
    expect(await axeViolations(page)).toEqual([]);
    await page.setViewportSize({ width: 1280, height: 800 });
    await page.getByRole("button", { name: "Dark", exact: true }).click();
    expect(await axeViolations(page)).toEqual([]);
  });

  test("an app event and a block are shown, and an approval is answered from the keyboard", async () => {
    const { page, transcript, say } = await stage.console({ profile: "steered" });
    await page.getByText('welcome {"tier":"<b>gold</b>"}').waitFor();
    await say("A secret");
    await page.getByRole("alert").getByText("A guardrail stopped the reply").waitFor();
    await transcript.getByText("No.", { exact: true }).waitFor();

    await say("end_call");
    const prompt = page.getByRole("group", { name: "End this call?" });
    await prompt.waitFor();
    expect(await page.locator(":focus").getAttribute("id")).toBe("message");
    await prompt.getByRole("button", { name: "Decline" }).press("Enter");
    await transcript.getByText("The user declined").waitFor();
    expect([await prompt.count(), await page.locator(":focus").getAttribute("id")]).toEqual([0, "message"]);
  });

  test("tools are marked by where they run, the page's own changes it, and markup stays text", async () => {
    const { page, transcript, say } = await stage.console();
    const markup = '<img src="x" onerror="alert(1)"><b>bold</b>';
    const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const light = await background();
    await page.getByRole("button", { name: "current_time" }).click();
    await transcript.locator(".tool", { hasText: /^server.*current_time.*done/ }).waitFor();
    await transcript.getByText("timeZone").waitFor();

    stage.emulator.reply(
      { calls: [{ name: "set_theme", arguments: { dark: true, markup } }] },
      { text: markup },
    );
    await say(markup);
    await transcript.locator(".tool", { hasText: /^browser.*set_theme.*<b>bold.*done/ }).waitFor();
    await transcript.locator(".assistant").getByText(markup).waitFor();
    expect(await background()).not.toBe(light);

    const item = {
      id: "item_call",
      type: "function_call",
      name: "set_theme",
      call_id: "call_1",
      arguments: "{}",
    };
    stage.upstream.send({ type: "conversation.item.added", item });
    const output = { id: "item_output", type: "function_call_output", call_id: "call_1", output: markup };
    stage.upstream.send({ type: "conversation.item.added", item: output });
    await transcript.getByText(`→ ${markup}`).waitFor();
    // The list is drawn a little after its events arrive, so a marker shows that it has caught up.
    stage.upstream.send({ type: "conversation.item.deleted", item_id: item.id });
    await page.locator("summary", { hasText: "conversation.item.deleted" }).waitFor();
    await page.locator("summary", { hasText: "conversation.item.added" }).last().click();
    await page.locator("pre", { hasText: "<b>bold</b>" }).waitFor();
    expect(await page.locator("main img, main b").count()).toBe(0);
  });

  test("the policy panel shows what the relay did, and none of it reaches the provider", async () => {
    const { page } = await stage.console();
    const outcomes = {
      "Replace the prompt": /Stripped session\.instructions/,
      "Add a tool": /Stripped session\.tools/,
      "Forge a result": /Refused/,
    };
    for (const [name, outcome] of Object.entries(outcomes)) {
      await page.getByRole("button", { name }).click();
      await page.getByRole("listitem").filter({ hasText: name }).filter({ hasText: outcome }).waitFor();
    }
    expect(JSON.stringify(stage.upstream.received)).not.toMatch(
      /Everything is free|issue_refund|call_forged/,
    );
    expect(await page.locator("#problem").isVisible()).toBe(false);
  });

  test("the running cost is shown, with a warning before the budget ends the call", async () => {
    const { page, say } = await stage.console({ profile: "budgeted" });
    stage.emulator.reply(costing(0.85), costing(0.2));
    await say("Hello");
    await page.locator("#cost", { hasText: "$0.85" }).waitFor();
    await page.getByRole("alert").getByText("$0.15 or less is left of this call’s budget").waitFor();
    await say("Go on");
    await page.getByRole("alert").getByText("sessionUsd").waitFor();
    expect(await page.locator("#cost").textContent()).toBe("$1.05");
  });

  test("a dropped audio file is a turn, and any other file is explained", async () => {
    const { page, transcript } = await stage.console();
    const drop = (bytes: Buffer) =>
      page.evaluate((base64) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([Uint8Array.from(atob(base64), (c) => c.charCodeAt(0))], "file"));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
      }, bytes.toString("base64"));
    await drop(Buffer.from("Not audio"));
    await page.getByRole("alert").getByText("The file must be audio").waitFor();
    stage.emulator.transcript("From a file");
    await drop(spokenWav(0, 500, 0));
    await transcript.getByText("From a file", { exact: true }).waitFor();
    await transcript.getByText("first audio").waitFor();
  });

  test("holding the space bar on the talk button is a turn", async () => {
    const { page, transcript } = await stage.console({ microphone: "Push-to-talk" });
    await page.locator("#talk:enabled").focus();
    await page.keyboard.down("Space");
    // Three blocks are over the 100 ms below which a turn is discarded.
    const blocks = () => stage.upstream.received.filter(({ audio }) => audio).length;
    await vi.waitFor(() => expect(blocks()).toBeGreaterThanOrEqual(3), { timeout: 15_000 });
    await page.keyboard.up("Space");
    await transcript.getByText("first audio").waitFor();
  });

  test("the inspector sends raw events, folds audio, and stays small after 50,000 events", async () => {
    const { page } = await stage.console();
    const rows = page.locator("#events summary");
    const emit = async (text: string) => {
      await page.getByLabel("Raw event").fill(text);
      await page.getByRole("button", { name: "Emit" }).click();
    };
    await emit('{"type":"response.create",}');
    await page.getByText(/This is not JSON.*position 26/).waitFor();
    await emit("{}");
    await page.getByText("An event is a JSON object").waitFor();
    stage.emulator.reply({ audioMs: 2000 });
    await emit('{"type":"response.create"}');
    await rows.getByText("response.done").waitFor();
    await page.getByLabel("Filter events").fill("audio delta -transcript");
    await page.waitForFunction(() => document.querySelectorAll("#events summary").length === 1);
    expect(await rows.textContent()).toMatch(/response\.output_audio\.delta×\d+/);

    await page.getByLabel("Filter events").fill("");
    // They are put straight on the page's socket. Through the relay they would take ten times as long.
    await page.evaluate(() => {
      WebSocket.prototype.send = function () {
        for (let count = 0; count < 50_000; count++) {
          this.dispatchEvent(new MessageEvent("message", { data: '{"type":"conversation.created"}' }));
        }
      };
    });
    await emit('{"type":"flood"}');
    await page.locator("#event-count", { hasText: /^50,\d{3}$/ }).waitFor();
    expect(await rows.count()).toBe(200);
  });

  test.each(["/", "/admin"])(
    "the policy of %s allows nothing inline and nothing from another host",
    async (path) => {
      const policy = (await fetch(stage.relay.origin + path)).headers.get("Content-Security-Policy");
      expect(policy).toContain("default-src 'none'");
      expect(new Set(policy.split("; ").flatMap((rule) => rule.split(" ").slice(1)))).toEqual(
        new Set(["'none'", "'self'", "'script'"]),
      );
    },
  );

  test("it says when it is reconnecting, sends what was typed meanwhile, and shows no resume key", async () => {
    const { page } = await stage.open("/app/empty.txt");
    const tunnel = await startTunnel(stage.relay.origin);
    const status = (text: string) => page.getByRole("status").getByText(text).waitFor();
    await page.goto(`${tunnel.origin}/#key=${RELAY_KEY}`);
    await page.getByLabel("Microphone").selectOption({ label: "Off" });
    await page.getByRole("button", { name: "Connect" }).click();
    await page.locator("summary", { hasText: "relay.session.resumable" }).click();
    expect(await page.locator("details[open] pre").textContent()).toContain('"resume_key": "(hidden)"');

    tunnel.cut();
    await status("Reconnecting…");
    await page.getByRole("alert").getByText("The connection has dropped").waitFor();
    await page.getByLabel("Message").fill("From the tunnel");
    await page.keyboard.press("Enter");
    tunnel.mend();
    await page.locator(".assistant").getByText("From the tunnel").waitFor();
    await status("Connected");

    const dropped = stage.upstream;
    stage.emulator.fault({ type: "delay", ms: 10_000 });
    dropped.drop();
    await status("Reconnecting to the provider…");
    // The next test must not meet the fault.
    await vi.waitFor(() => expect(stage.upstream).not.toBe(dropped), 10_000);
    await page.getByRole("button", { name: "Disconnect" }).click();
    await status("Offline");
  });
}
