import { text } from "node:stream/consumers";
import type { Page } from "playwright-core";
import { expect, onTestFinished, test, vi } from "vitest";
import { milliseconds } from "../../src/console/admin/timings.ts";
import type { Reply } from "../../src/emulator/index.ts";
import { axeViolations } from "../support/axe.ts";
import type { BrowserStage } from "../support/browser.ts";
import { costing } from "../support/costing.ts";
import { create, userText } from "../support/events.ts";
import { ADMIN_KEY, RELAY_KEY } from "../support/secrets.ts";

const MARKUP = '<img src="x" onerror="alert(1)"><b>bold</b>';
const FORMULA = '=SUM(1,"2")';

const region = (page: Page, name: string) => page.getByRole("region", { name });

export function adminPage(stage: BrowserStage) {
  const open = async (how?: object) => (await stage.open(`/admin#key=${ADMIN_KEY}`, how)).page;

  async function call(user: string, said: string, ...replies: Reply[]) {
    const { value, session } = await stage.relay.mint({ profile: "budgeted", user });
    const client = await stage.relay.connect(value);
    stage.emulator.reply(...replies);
    client.send(userText(said), create());
    for (const _ of replies) await client.next("response.done");
    return { client, id: session.id };
  }

  async function endedCall(...given: Parameters<typeof call>) {
    const { client, id } = await call(...given);
    client.socket.close();
    await stage.relay.ended(id);
    return id;
  }

  test("it explains routes that are off and a wrong key, and a typed key shows that nothing has happened", async () => {
    const { page } = await stage.open("/admin");
    const enter = async (key: string) => {
      await page.getByLabel("Admin key").fill(key);
      await page.keyboard.press("Enter");
    };
    await page.context().addCookies([{ name: "admin", value: "off", url: stage.relay.origin }]);
    onTestFinished(() => page.context().clearCookies());
    await enter(ADMIN_KEY);
    await page.getByRole("alert").getByText("The admin routes are off").waitFor();
    expect(await axeViolations(page)).toEqual([]);
    await page.context().clearCookies();
    await enter(RELAY_KEY);
    await page.getByRole("alert").getByText("not this relay’s admin key").waitFor();
    await enter(`RELAY_ADMIN_KEY='${ADMIN_KEY}'\u200b`);
    for (const empty of ["Nothing was spent", "Nobody has spent", "No calls right now", "No ended sessions"])
      await page.getByText(empty).waitFor();
    for (const empty of ["No turn was timed", "No tool was called", "No ending was counted"])
      await page.getByText(empty).waitFor();
    expect(await axeViolations(page)).toEqual([]);
  });

  test("a link's key is kept nowhere, and spend shows as a chart, a table, top users and files", async () => {
    await endedCall("user_small", "Hello", costing(0.25));
    await endedCall(FORMULA, "Hello", costing(0.5));
    const page = await open();
    await page.getByRole("img", { name: "Spend by hour: $0.75 in all" }).waitFor();
    expect(page.url()).toBe(`${stage.relay.origin}/admin`);
    expect(await page.context().storageState({ indexedDB: true })).toEqual({ cookies: [], origins: [] });
    expect(await page.evaluate(() => sessionStorage.length)).toBe(0);

    await page.getByLabel("Range", { exact: true }).selectOption("Last 7 days");
    await page.getByRole("img", { name: "Spend by day: $0.75 in all" }).waitFor();
    await page.getByRole("button", { name: "Table" }).press("Enter");
    const amounts = await page.getByRole("table", { name: "Spend" }).locator("td.number").allTextContents();
    expect([amounts.length, amounts.reduce((sum, cell) => sum + Number(cell.slice(1)), 0)]).toEqual([
      7, 0.75,
    ]);
    const users = region(page, "Top users").getByRole("listitem");
    await users.first().waitFor();
    expect(await users.allTextContents()).toEqual([`${FORMULA}$0.50`, "user_small$0.25"]);

    for (const name of ["Spend", "Recent sessions"]) {
      const download = page.waitForEvent("download");
      await region(page, name).getByRole("button", { name: "Export CSV" }).press("Enter");
      const csv = await text(await (await download).createReadStream());
      expect(csv).toMatch(/,"'=SUM\(1,""2""\)","budgeted","gpt-realtime-2\.1",(.*,)?0\.5,/);
      expect(csv).toContain('"user_small"');
    }

    await users.getByRole("button", { name: "user_small" }).press("Enter");
    await region(page, "Recent sessions").getByText(FORMULA).waitFor({ state: "detached" });
    await region(page, "Recent sessions").getByText("user_small").waitFor();
    await page.getByLabel("Filter by user").fill(` ${FORMULA}\t`);
    await region(page, "Recent sessions").getByText(FORMULA).waitFor();
    await page.getByRole("button", { name: "Lock" }).press("Enter");
    expect(await page.locator("main").textContent()).not.toContain("user_small");
  });

  test("latency, endings and tools show at a phone's width, and a call has its timeline", async () => {
    const calls = [
      { name: "split_bill", arguments: { amount: 9, people: 3 } },
      { name: "split_bill", arguments: {} },
    ];
    const id = await endedCall("user_timed", "Split it", costing(0.1, { calls }), costing(0.1));
    const { latency } = await stage.relay.admin(`/relay/sessions/${id}`);
    const page = await open({ viewport: { width: 320, height: 640 } });
    await page.getByRole("img", { name: /^Latency by hour: p50 \d/ }).waitFor();
    expect(await region(page, "How calls ended").getByRole("listitem").allTextContents()).toEqual([
      "closed3 · 100%",
    ]);
    const cells = await region(page, "Tools").getByRole("cell").allTextContents();
    expect(cells).toEqual(["split_bill", "2", "1", expect.stringMatching(/^[\d.]+ m?s$/)]);

    for (const name of ["Table", "Figures"]) await page.getByRole("button", { name }).press("Enter");
    const turns = await page
      .getByRole("table", { name: "Latency" })
      .locator("td:nth-child(2)")
      .allTextContents();
    expect(turns.reduce((sum, cell) => sum + Number(cell), 0)).toBe(3);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
    expect(await axeViolations(page)).toEqual([]);

    await page.getByRole("row", { name: "user_timed" }).getByRole("button", { name: "View" }).press("Enter");
    const spans = page.getByRole("dialog").getByRole("listitem");
    await spans.first().waitFor();
    expect(await spans.locator(".what").allTextContents()).toEqual([
      "Wait for a reply",
      "split_bill",
      "split_bill",
    ]);
    expect(await spans.first().locator(".number").textContent()).toBe(milliseconds(latency.p50_ms));
    expect(await axeViolations(page)).toEqual([]);
    await page.getByRole("button", { name: "Close" }).press("Enter");
    await page.getByRole("button", { name: "Lock" }).press("Enter");
    expect(await page.locator("main").textContent()).not.toContain("split_bill");
  });

  test("a tool's name stays text, and a session of format 1 shows without times", async () => {
    const { page } = await stage.open("/admin");
    onTestFinished(() => page.unrouteAll());
    await page.route("**/v1/relay/{performance*,sessions*,sessions/*}", async (route) => {
      const body = await (await route.fetch()).text();
      const json = JSON.parse(body, (key, value) => {
        if (value?.user === "user_small") return { ...value, latency: undefined, timeline: undefined };
        return key === "name" ? MARKUP : value;
      });
      await route.fulfill({ json });
    });
    await page.getByLabel("Admin key").fill(ADMIN_KEY);
    await page.keyboard.press("Enter");
    await region(page, "Tools").getByText(MARKUP).waitFor();
    const dialog = page.getByRole("dialog");
    await page.getByRole("row", { name: "user_timed" }).getByRole("button", { name: "View" }).press("Enter");
    await dialog.getByRole("listitem").getByText(MARKUP).first().waitFor();
    expect(await page.locator("main img, main b").count()).toBe(0);

    await page.getByRole("button", { name: "Close" }).press("Enter");
    await page.getByRole("row", { name: "user_small" }).getByRole("button", { name: "View" }).press("Enter");
    await dialog.locator(".words").first().waitFor();
    expect(await dialog.innerText()).not.toMatch(/Timeline|Latency/);
  });

  test("a live call is sent a message, End hangs it up, and the keyboard keeps its place", async () => {
    const { client, id } = await call("user_live", "Hello", costing(0.1));
    await vi.waitFor(async () =>
      expect((await stage.relay.admin(`/relay/sessions/${id}`)).status).toBe("live"),
    );
    const page = await open();
    await page.getByRole("row", { name: "user_live" }).getByRole("button", { name: "View" }).press("Enter");
    await page.getByLabel("Message to the model").fill("Offer a refund.");
    await page.keyboard.press("Enter");
    await Promise.all([page.getByText("Delivered.").waitFor(), client.next("response.done")]);
    expect(JSON.stringify(stage.upstream.received)).toContain("Offer a refund.");
    await page.getByRole("button", { name: "Close" }).press("Enter");

    await page.getByRole("row", { name: "user_live" }).getByRole("button", { name: "End" }).press("Enter");
    expect(await client.closed).toMatchObject({ code: 4403 });
    await page.getByText("No calls right now").waitFor();
    expect(await page.locator(":focus").textContent()).toBe("Live sessions");
  });

  test("at a phone's width a transcript is read and erased, and markup in it or in a name stays text", async () => {
    const calls = [{ name: "split_bill", arguments: { amount: 9, people: 3, note: MARKUP } }];
    const id = await endedCall(MARKUP, MARKUP, costing(0.1, { calls }), costing(0.1, { text: MARKUP }));
    const page = await open({ viewport: { width: 320, height: 640 } });
    const row = page.getByRole("row", { name: MARKUP });
    await row.getByRole("button", { name: "View" }).press("Enter");
    const dialog = page.getByRole("dialog", { name: MARKUP });
    await dialog.locator(".tool", { hasText: /split_bill.*<b>bold.*\[3,3,3\]/ }).waitFor();
    expect(await dialog.locator(".words").allTextContents()).toEqual([MARKUP, MARKUP]);
    expect(await page.locator("main img, main b").count()).toBe(0);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);

    await dialog.getByRole("button", { name: "Erase…" }).press("Enter");
    expect(await page.locator(":focus").textContent()).toBe("Keep");
    await dialog.getByRole("button", { name: "Erase", exact: true }).press("Enter");
    await page.locator("#recent tr", { hasText: MARKUP }).waitFor({ state: "detached" });
    expect((await stage.relay.admin(`/relay/sessions/${id}`)).error.code).toBe("session_not_found");
  });
}
