import { objectIdOf } from "../keys/grant.ts";
import { databaseOf } from "../records/bindings.ts";
import { beginErasingUser, eraseRecords, eraseTranscript, finishErasingUser } from "../records/erasure.ts";
import { type BoundEnv, findSessionObject } from "./namespace.ts";

/** Each takes up to 20 calls to Cloudflare's services, of which one request may make 1,000. */
const SESSIONS_PER_REQUEST = 25;

/** Ends a session, and erases it wherever it is kept. */
export async function eraseSession(env: BoundEnv, id: string, user?: string): Promise<void> {
  // With no database the request fails, and should not end the call on its way.
  databaseOf(env);
  // First, because the object drops the alarm that would expire a transcript which an outage left behind.
  await eraseTranscript(env, id);
  await findSessionObject(env, objectIdOf(id))?.forget();
  // Last, because a request that is repeated finds the user's sessions by their records.
  await eraseRecords(env, id, user);
}

/** Returns whether all of the user is erased. If not, there are more sessions than one request can erase. */
export async function eraseUser(env: BoundEnv, user: string): Promise<boolean> {
  const ids = await beginErasingUser(env, user, SESSIONS_PER_REQUEST + 1);
  for (const id of ids.slice(0, SESSIONS_PER_REQUEST)) await eraseSession(env, id, user);
  if (ids.length > SESSIONS_PER_REQUEST) return false;
  await finishErasingUser(databaseOf(env), user);
  return true;
}
