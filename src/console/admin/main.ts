import "../theme.ts";
import { messageOf } from "../../client/errors.ts";
import { entryOf } from "../../protocol/json.ts";
import { bareKey } from "../../protocol/secrets.ts";
import { byId, part, show } from "../dom.ts";
import { Refusal, takeLinkedKey } from "../relay-api.ts";
import { AdminApi } from "./api.ts";
import { Dashboard } from "./dashboard.ts";

const POLL_MS = 5000;

/** The refusals after which nothing on the page can work. */
const LOCKOUTS = {
  invalid_api_key: "That is not this relay’s admin key. It takes RELAY_ADMIN_KEY, not RELAY_API_KEY.",
  not_found: "The admin routes are off. To turn them on, deploy with the secret RELAY_ADMIN_KEY.",
};

const field = byId("key", HTMLInputElement);
const dashboard = new Dashboard(withApi);
/** The only place where the key is kept. */
let api: AdminApi | undefined;
let poll: "idle" | "running" | "failed" = "idle";

function lockoutOf(thrown: unknown): string | undefined {
  return thrown instanceof Refusal ? entryOf(LOCKOUTS, thrown.code ?? "") : undefined;
}

function drawLock(problem?: string): void {
  part("gate").hidden = api !== undefined;
  part("dashboard").hidden = api === undefined;
  show(part("gate-problem"), problem);
  (api ? part("overview") : field).focus();
}

function lock(problem?: string): void {
  api = undefined;
  dashboard.clear();
  drawLock(problem);
}

function report(thrown: unknown, used: AdminApi): void {
  if (used !== api) return;
  const lockout = lockoutOf(thrown);
  if (lockout) lock(lockout);
  else show(part("problem"), messageOf(thrown));
}

function withApi(act: (api: AdminApi) => Promise<unknown>): void {
  const used = api;
  show(part("problem"));
  if (used) act(used).catch((thrown: unknown) => report(thrown, used));
}

async function unlock(key: string): Promise<void> {
  if (!key) return lock("Enter the admin key: the value of RELAY_ADMIN_KEY.");
  const tried = new AdminApi(key);
  try {
    // One small request, so that a wrong key is tried once and not by every panel.
    await tried.sessions({ status: "live" }, 1);
  } catch (thrown) {
    return lock(lockoutOf(thrown) ?? messageOf(thrown));
  }
  api = tried;
  field.value = "";
  drawLock();
  withApi(() => dashboard.load(tried));
}

async function follow(): Promise<void> {
  const [used, before] = [api, poll];
  if (!used || document.hidden || before === "running") return;
  poll = "running";
  try {
    await dashboard.poll(used);
    if (before === "failed") show(part("problem"));
    poll = "idle";
  } catch (thrown) {
    poll = "failed";
    report(thrown, used);
  }
}

function readLink(): void {
  const key = takeLinkedKey();
  if (key !== undefined) void unlock(key);
}

part("gate").onsubmit = (event) => {
  event.preventDefault();
  void unlock(bareKey(field.value));
};
part("lock").onclick = () => lock();
addEventListener("hashchange", readLink);
document.addEventListener("visibilitychange", follow);
setInterval(follow, POLL_MS);
readLink();
