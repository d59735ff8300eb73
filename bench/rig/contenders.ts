import type { Route } from "./call.ts";
import type { Provider } from "./provider.ts";
import { startWorkerd, type Workerd } from "./workerd.ts";

/** `root` is the folder of another commit to build the relay from. */
export type Client = Omit<Route, "origin"> & { root?: string };

/** It offers compression, as a browser does, and the relay declines. */
export const STOCK: Client = { profile: "default", deflate: true };
export const RELAY_V1: Client = { ...STOCK, hearsRelay: true };
export const BINARY: Client = { ...RELAY_V1, binary: true };

/** The baseline, and a twin whose ratio to it is the noise. */
export const PIPES: Readonly<Record<string, Client>> = { "bare pipe": {}, "second pipe": {} };

export const CLIENTS: Readonly<Record<string, Client>> = {
  "stock client": STOCK,
  "relay.v1": RELAY_V1,
  "relay.v1, binary": BINARY,
};

export interface Contender extends AsyncDisposable {
  workerd: Workerd;
  route: Route;
}

/** A process of its own for one kind of client: the relay if that names a profile, and otherwise the pipe. */
export async function startContender(
  client: Client,
  provider: Provider,
  inspect = false,
): Promise<Contender> {
  const workerd = await startWorkerd(client.profile ? "relay" : "pipe", provider.origin, {
    inspect,
    root: client.root,
  });
  return {
    workerd,
    route: { ...client, origin: workerd.origin },
    [Symbol.asyncDispose]: workerd[Symbol.asyncDispose],
  };
}

export type Start = (provider: Provider) => Promise<Contender>;

export function starting(clients: Readonly<Record<string, Client>>): Record<string, Start> {
  return Object.fromEntries(
    Object.entries(clients).map(([name, client]) => [name, (provider) => startContender(client, provider)]),
  );
}
