import { expect, test } from "vitest";
import { resolveConfig } from "../../src/config/resolve.ts";
import { RelayError } from "../../src/protocol/errors.ts";
import { Failover, withFailover } from "../../src/providers/failover.ts";
import { FakeClock } from "../support/fake-clock.ts";
import { SESSION, scriptedCall } from "../support/scripted-call.ts";

const twoUpstreams = (transport = "websocket") =>
  resolveConfig({ profiles: { a: { session: SESSION, transport, upstream: [{}, {}] } } }).profiles.get("a");

/** Calls on one profile of two upstreams. Each returns the upstreams that it tried. */
function calls() {
  const profile = twoUpstreams();
  return (seconds: number, code?, when = "opening") => {
    const failover = new Failover(profile, seconds * 1000);
    const tried = [failover.next(seconds * 1000)];
    if (when !== "opening" || !code || tried[0] === 1) failover.ready();
    if (!code || tried[0] === 1) failover.worked();
    else {
      failover.failed(new RelayError(code, ""), seconds * 1000);
      tried.push(failover.next(seconds * 1000));
    }
    return tried.join();
  };
}

test.each([
  ["upstream_timeout", "opening"],
  ["upstream_unavailable", "opening"],
  ["upstream_unauthorized", "opening"],
  ["upstream_quota_exceeded", "opening"],
  ["upstream_quota_exceeded", "in the call"],
])(
  "after %s (%s), calls pass the first upstream over, try it ever less often, and go back to it",
  (code, when) => {
    const call = calls();
    const trials = Array.from({ length: 900 }, (_, second) => second).filter(
      (second) => call(second, code, when) !== "1",
    );
    expect(trials).toEqual([0, 1, 16, 46, 106, 226, 466, 706]);
    expect([call(945), call(946), call(947)]).toEqual(["1", "0", "0"]);
  },
);

test.each([
  ["upstream_closed", "in the call"],
  ["upstream_rejected_config", "opening"],
])("%s (%s) can be a client's doing, so it moves no other call", (code, when) => {
  const call = calls();
  expect([1, 2, 3, 4].map((second) => call(second, code, when))).toEqual(Array(4).fill("0,1"));
});

test("while one call tries an upstream that was down, the others do not wait for it too", () => {
  const profile = twoUpstreams();
  const down = new RelayError("upstream_timeout", "");
  for (const failover of [0, 0].map((now) => new Failover(profile, now))) failover.failed(down, 0);
  const [trial, other] = [0, 0].map(() => new Failover(profile, 20_000));
  expect([trial.next(20_000), other.next(20_000)]).toEqual([0, 1]);
  // One that is passed over is still tried if nothing else works.
  expect([other.failed(down, 20_000), other.next(20_000)]).toEqual([0, 0]);
});

test.each([
  ["upstream_timeout", 1],
  ["upstream_unauthorized", 1],
  ["upstream_quota_exceeded", 0],
])("after %s, an older call's reply at the first upstream leaves new calls on upstream %i", (code, next) => {
  const profile = twoUpstreams();
  const older = new Failover(profile, 0);
  older.ready();
  for (const failover of [0, 0].map((now) => new Failover(profile, now)))
    failover.failed(new RelayError(code, ""), 0);
  older.worked();
  expect(new Failover(profile, 1000).next(1000)).toBe(next);
});

test("WebRTC calls pass over an upstream that makes calls and has no credit for replies, until it replies", async () => {
  const profile = twoUpstreams("webrtc");
  const clock = new FakeClock();
  async function call(error?: object) {
    const made = withFailover(profile, { clock, log() {} }, async (upstream) => upstream);
    if ((await made) === 1) return 1;
    const watched = await scriptedCall({ transport: "webrtc" }, { profile, clock });
    const response = await watched.ask();
    if (error) response.fail(error);
    else response.say("Hello").done();
    await watched.pass();
    return 0;
  }
  const error = { type: "insufficient_quota" };
  expect([await call(error), await call(error), await call(error)]).toEqual([0, 0, 1]);
  clock.pass(16_000);
  expect([await call(), await call()]).toEqual([0, 0]);
});
