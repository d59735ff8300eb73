import { json } from "node:stream/consumers";
import { expect, test } from "vitest";
import { axeViolations } from "../support/axe.ts";
import type { BrowserStage } from "../support/browser.ts";
import { costing } from "../support/costing.ts";
import { startTunnel } from "../support/tunnel.ts";

const PHONE = { width: 320, height: 568 };

export function widget(stage: BrowserStage) {
  /** A shop's page with the tag and the script, under a strict policy, and with routes that mint. */
  async function open(attributes: string, { origin = stage.site.origin, script = "async", ...how } = {}) {
    const relay = stage.relay.origin;
    const policy = `default-src 'none'; img-src 'self'; script-src ${relay}; connect-src 'self' ${relay} ${stage.relay.socketOrigin}; require-trusted-types-for 'script'`;
    stage.site.answer = async (request, response) => {
      if (request.url === "/signed-out") return void response.writeHead(401).end("Who are you?");
      if (request.method === "POST") {
        const minted = await stage.relay.mint(await json(request));
        return void response.end(request.url === "/bare-key" ? `${minted.value}\n` : JSON.stringify(minted));
      }
      response.writeHead(200, { "Content-Type": "text/html", "Content-Security-Policy": policy });
      response.end(`<!doctype html><html lang="en"><title>Shop</title><main><h1>Shop</h1></main>
        <relay-widget ${attributes}></relay-widget><script ${script} src="${relay}/build/widget.js"></script>`);
    };
    const { page, events } = await stage.open(`${origin}/`, how);
    const button = (name: string) => page.getByRole("button", { name, exact: true });
    return {
      page,
      events,
      button,
      log: page.getByRole("log", { name: "Transcript" }),
      status: (text: string) => page.getByRole("status").getByText(text).waitFor(),
      alert: (text: string) => page.getByRole("alert").getByText(text).waitFor(),
      focused: () =>
        page.evaluate(() => {
          const { ariaLabel, textContent } = document.activeElement.shadowRoot.activeElement;
          return ariaLabel ?? textContent;
        }),
      async say(text: string) {
        await page.getByLabel("Message").fill(text);
        await page.keyboard.press("Enter");
      },
    };
  }

  test("one script and one tag make a spoken call from another origin, which ends when the tag is removed", async () => {
    stage.emulator.transcript("Where is my order?");
    const { page, button, log, status } = await open('profile="open"');
    await page.evaluate(() => {
      const getUserMedia = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
      navigator.mediaDevices.getUserMedia = async (asked) => {
        globalThis.stream = await getUserMedia(asked);
        return stream;
      };
    });
    await button("Start a call").click();
    await log.getByText("Where is my order?", { exact: true }).waitFor();
    await button("Mute").click();
    await status("Muted");
    expect(await button("Mute").getAttribute("aria-pressed")).toBe("true");

    expect(await page.evaluate(() => stream.active)).toBe(true);
    await page.evaluate(() => document.querySelector("relay-widget").remove());
    expect(await page.evaluate(() => stream.active)).toBe(false);
    await stage.upstream.closed;
  });

  test("on Live it takes a typed message, an approval and a goodbye", async () => {
    const { button, log, say, status, page } = await open('inline key-url="/key" profile="live"');
    stage.emulator.reply({ calls: [{ name: "end_call" }] });
    await say("That is all");
    await button("Approve").click();
    await log.getByText("Goodbye!").waitFor();
    await status("Call ended");
    expect(await page.getByRole("alert").innerText()).toBe("");
  });

  test("a visitor who types to a call that takes only speech is told so, and is not left on the line", async () => {
    const { alert, say } = await open('inline key-url="/key" profile="liveWebrtc" transport="webrtc"');
    await say("Hello");
    await alert("takes no typed messages");
    await stage.upstream.closed;
  });

  test("on a phone it works by keyboard, with a blocked microphone and an approval, and passes axe", async () => {
    const { page, button, log, alert, status, focused } = await open('profile="open"', {
      viewport: PHONE,
      microphone: false,
    });
    await button("Start a call").waitFor();
    expect(await axeViolations(page)).toEqual([]);
    const press = async (...keys: string[]) => {
      for (const key of keys) await page.keyboard.press(key);
    };
    await press("Tab", "Enter");
    await alert("Your microphone is blocked");
    await press("Tab");
    await page.keyboard.type("end_call");
    await press("Enter");
    await page.getByRole("group", { name: "End this call?" }).waitFor();
    expect(await focused()).toBe("Message");
    for (const theme of ["light", "dark"]) {
      await page.locator("relay-widget").evaluate((tag, name) => tag.setAttribute("theme", name), theme);
      expect(await axeViolations(page)).toEqual([]);
    }
    const { x, y, width, height } = await page.getByRole("region", { name: "Assistant" }).boundingBox();
    expect(Math.min(x, y, PHONE.width - x - width, PHONE.height - y - height)).toBeGreaterThanOrEqual(0);

    await press("Shift+Tab", "Enter");
    await log.getByText("Goodbye!").waitFor();
    await status("Call ended");
    expect(await focused()).toBe("Transcript");
    await press("Escape");
    expect(await focused()).toBe("Start a call");
  });

  test("a hidden call goes on, and an approval brings it back", async () => {
    const { page, button, log, status } = await open('profile="open"', {
      microphone: false,
      script: 'type="module"',
    });
    await button("Start a call").click();
    await status("Connected");
    await button("Hide").click();
    await button("Back to the call").waitFor();
    stage.emulator.reply({ calls: [{ name: "end_call", arguments: {} }] }, { text: "Staying." });
    await page.locator("relay-widget").evaluate(({ client }) => client.sendText("Bye"));
    await button("Decline").click();
    await log.getByText("Staying.").waitFor();
    await button("End call").click();
    await status("Call ended");
    expect(await page.locator(".problem").isVisible()).toBe(false);
  });

  test("typing starts a call with the app's own key and no microphone, runs its tools, and markup stays text", async () => {
    const { page, log, say } = await open('inline key-url="/key" heading="<b>Shop</b>"');
    const markup = `<img src="x" onerror="alert(1)"><b>${"w".repeat(300)}</b>`;
    await page.locator("relay-widget").evaluate((tag) => {
      tag.options = {
        tools: { set_theme: () => tag.style.setProperty("--relay-accent", "rgb(90, 0, 200)") },
      };
    });
    stage.emulator.reply({ calls: [{ name: "set_theme", arguments: { dark: true } }] }, { text: markup });
    await say(markup);
    await log.locator(".assistant").getByText(markup).waitFor();
    expect(await log.locator(".message").allTextContents()).toEqual([
      `You: ${markup}`,
      `Assistant: ${markup}`,
    ]);
    expect(await page.locator("img, b").count()).toBe(0);
    expect(await log.evaluate((list) => list.scrollWidth - list.clientWidth)).toBe(0);
    expect(await log.locator(".user").evaluate((row) => getComputedStyle(row).backgroundColor)).toBe(
      "rgb(90, 0, 200)",
    );
    expect(
      await page.locator("relay-widget").evaluate(({ client }) => client.getState().microphone.status),
    ).toBe("off");
  });

  test("a reply that is cut short, one that fails and a spent budget are told in a visitor's words", async () => {
    const { page, events, say, alert, log } = await open('inline key-url="/bare-key" profile="budgeted"');
    await page
      .locator("relay-widget")
      .evaluate(({ client }) => void client.onEvent((event) => logEvent(event)));
    stage.emulator.reply({ text: "Well,", hold: true });
    await say("Hello");
    await log.getByText("Well,").waitFor();
    const { response } = await events.next("response.created");
    const ending = { status: "incomplete", status_details: { reason: "content_filter" }, ...costing(0.01) };
    stage.upstream.send({ type: "response.done", response: { ...response, ...ending } });
    await alert("The assistant could not finish that reply.");

    await page.reload();
    stage.emulator.reply({ fail: "invalid_prompt", ...costing(0.01) }, costing(1.1));
    await say("Hello");
    await alert("That did not work.");
    await say("Again");
    await alert("The limit on calls has been reached.");
  });

  test.each([
    ['key-url="/signed-out"', "Please sign in", "/signed-out answered 401"],
    ['profile="default"', "Please sign in", "client_secrets answered 401"],
    ['profile="opne"', "Please sign in", "unless the profile is public"],
    [
      'profile="open" url="/nowhere/v1" key-url="/key"',
      "could not connect",
      "/nowhere/v1/realtime could not be reached",
    ],
  ])(
    "with %s the visitor reads %j, the developer gets the cause, and the message is kept",
    async (attributes, words, cause) => {
      const { page, say, alert } = await open(`inline ${attributes}`);
      const logged = page.waitForEvent("console", (line) => line.text().startsWith("<relay-widget>"));
      await say("Hello");
      await alert(words);
      expect((await logged).text()).toContain(cause);
      expect(await page.getByLabel("Message").inputValue()).toBe("Hello");
    },
  );

  test("it mints from a relay that is mounted at a path which ends in /v1", async () => {
    stage.emulator.reply({ text: "Found you." });
    const { log, say } = await open(`inline profile="open" url="${stage.relay.origin}/mounted/v1"`);
    await say("Hello");
    await expect(log.getByText("Found you.").waitFor()).resolves.toBeUndefined();
  });

  test("the theme may be written in any case", async () => {
    const { page, button } = await open('theme="Dark"');
    await button("Start a call").waitFor();
    expect(await page.locator("relay-widget").evaluate((tag) => getComputedStyle(tag).colorScheme)).toBe(
      "dark",
    );
  });

  test("on an origin that is not listed, the developer is told to list it", async () => {
    const { origin } = await startTunnel(stage.site.origin);
    const { page, button, alert } = await open('profile="open"', { origin });
    const logged = page.waitForEvent("console", (line) => line.text().startsWith("<relay-widget>"));
    await button("Start a call").click();
    await alert("The call could not connect.");
    expect((await logged).text()).toContain(`origins do not list ${origin}`);
  });

  test("options that a page set before the element was defined are used", async () => {
    const { page, say, alert } = await open("hidden");
    const logged = page.waitForEvent("console", (line) => line.text().startsWith("<relay-widget>"));
    await page.evaluate(async () => {
      await customElements.whenDefined("relay-widget");
      // In a document that has no definitions, it stays a plain element until it is moved.
      const tag = document.implementation.createHTMLDocument().createElement("relay-widget");
      tag.options = { key: () => Promise.reject(new Error("The shop is closed.")) };
      tag.toggleAttribute("inline");
      document.querySelector("relay-widget").replaceWith(tag);
    });
    await say("Hello");
    await alert("The assistant is not available right now.");
    expect((await logged).text()).toContain("The shop is closed.");
  });

  test("a translation shows its words, and has no message box", async () => {
    const { page, button, log } = await open('key-url="/key" profile="interpreter"');
    await button("Start a call").click();
    await log.locator(".assistant").waitFor();
    expect(await page.getByLabel("Message").isVisible()).toBe(false);
  });
}
