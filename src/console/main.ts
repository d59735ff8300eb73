import { messageOf } from "../client/errors.ts";
import { createClient, type RelayClient } from "../client/index.ts";
import type { JsonObject } from "../protocol/json.ts";
import { Controls } from "./controls.ts";
import { followingEnd, oncePerFrame, part } from "./dom.ts";
import { Figures } from "./figures.ts";
import { Inspector } from "./inspector.ts";
import { PolicyPanel, refusesProbe } from "./policy.ts";
import { Setup } from "./setup.ts";
import { Stage } from "./stage.ts";
import { SteeringPanel } from "./steering.ts";
import { onThemeChange, setDark } from "./theme.ts";
import type { View, WithClient } from "./view.ts";

const tools = {
  set_theme({ dark }: JsonObject): unknown {
    if (typeof dark !== "boolean") throw new Error("'dark' must be true or false.");
    setDark(dark);
    return { theme: dark ? "dark" : "light" };
  },
};

const redraw = oncePerFrame(draw);
let problem: string | undefined;
let figures = new Figures();
let wasConnected = false;

function report(message?: string): void {
  problem = message;
  redraw();
}

const withClient: WithClient = async (act) => {
  report();
  try {
    await act(client);
  } catch (thrown) {
    report(messageOf(thrown));
  }
};

const setup = new Setup({
  onChange: () => {
    prepare();
    report();
  },
  onProblem: report,
  onToggle: toggle,
  onLanguage(session) {
    if (wasConnected) withClient(({ send }) => send({ type: "session.update", session }));
  },
});
const stage = new Stage();
const controls = new Controls(withClient);
const policy = new PolicyPanel(withClient);
const inspector = new Inspector(withClient);
const steering = new SteeringPanel(withClient, () =>
  wasConnected ? controls.bringForward() : setup.focus(),
);
let client = newClient();

function newClient(): RelayClient {
  const made = createClient({ ...setup.options, tools, workletUrl: "/build/worklet.js" });
  let seen = made.getState();
  let isProbed = false;

  made.onEvent((event, direction) => {
    isProbed = refusesProbe(event);
    inspector.record(event, direction);
    if (direction === "received") policy.receive(event);
    if (figures.record(event, performance.now())) redraw();
    if (event.type === "relay.fields.stripped" && String(event.fields).includes("audio.output.language")) {
      report("This profile fixes the language.");
    }
  });
  made.onAppEvent((name, data) => steering.showAppEvent(name, data));
  made.subscribe(() => {
    const state = made.getState();
    const { connection, error } = state;
    if (error !== seen.error && !isProbed) problem = error?.message;
    if (connection !== seen.connection && "error" in connection) problem = connection.error?.message;
    seen = state;
    redraw();
  });
  return made;
}

/** Clears the last call from the page, and makes a client for what is selected now. */
function prepare(): void {
  void client.disconnect();
  figures = new Figures();
  policy.reset();
  inspector.reset();
  steering.reset();
  client = newClient();
}

function toggle(): void {
  if (client.getState().connection.status !== "disconnected") {
    withClient(({ disconnect }) => disconnect());
  } else if (setup.profile.transport !== "direct") {
    prepare();
    withClient(({ connect }) => connect());
    drawLevels();
  }
}

const drawLevels = oncePerFrame(() => {
  controls.drawLevels(client.getLevels());
  if (client.getState().connection.status !== "disconnected") drawLevels();
});

function draw(): void {
  const state = client.getState();
  const isConnected = state.connection.status === "connected";
  const view: View = { state, isConnected, profile: setup.profile, mode: setup.mode };
  const focused = document.activeElement;

  followingEnd(part("scroller"), () => {
    for (const panel of [setup, controls, policy, inspector, steering]) panel.draw(view);
    stage.draw(view, figures, problem);
  });

  // A control that has just been disabled would leave the keyboard nowhere.
  if (focused?.matches(":disabled")) setup.focus();
  if (isConnected && !wasConnected) controls.bringForward();
  wasConnected = isConnected;
}

onThemeChange(redraw);
draw();
