import { describe, test } from "vitest";
import { reactHook } from "../react/hook.suite.ts";
import { withBrowser } from "../support/browser.ts";
import { inChromium } from "../support/chromium.ts";
import { widget } from "../widget/widget.suite.ts";
import { agentsSdk } from "./agents-sdk.suite.ts";
import { connecting } from "./connection.suite.ts";
import { otherKinds } from "./kinds.suite.ts";
import { live } from "./live.suite.ts";
import { playing } from "./playback.suite.ts";
import { speaking } from "./voice.suite.ts";

// The suites share one Chromium and one relay, because starting those takes longer than most suites do.
inChromium("the client", () => {
  const stage = withBrowser({ hasPublicProfile: true });
  test("the console names a wrong key as wrong, though a public profile lets anyone in", async () => {
    const { page } = await stage.open("/#key=wrong");
    await page.getByRole("alert").getByText("not this relay’s key").waitFor();
  });
  describe("connecting", () => connecting(stage));
  describe("speaking", () => speaking(stage));
  describe("playback", () => playing(stage));
  describe("other kinds of session", () => otherKinds(stage));
  describe("Live", () => live(stage));
  describe("the Agents SDK's browser build", () => agentsSdk(stage));
  describe("the React hook", () => reactHook(stage));
  describe("the widget", () => widget(stage));
});
