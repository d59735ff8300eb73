import type { Plan } from "../config/plan.ts";
import { type Upstream, vendorOf } from "../config/upstream.ts";
import { isObject, type JsonObject, nest, objectOf, valueAt, withoutNulls } from "../protocol/json.ts";
import type { Wire } from "../vendors/vendor.ts";

const PATH = "audio.input.transcription";

function transcriberOf(upstream: Upstream): string | undefined {
  return upstream.transcriber ?? vendorOf(upstream).transcriber;
}

/** A session with the transcriber by this name. Providers echo null members here, and refuse them. */
function withTranscriber(session: JsonObject, model: unknown): JsonObject {
  const transcription = valueAt(session, PATH);
  if (!isObject(transcription)) return session;
  return nest([[PATH, withoutNulls({ ...transcription, model: model ?? transcription.model })]], {
    ...session,
  });
}

/** A session as one upstream must be given it. */
export function sessionFor(upstream: Upstream, session: JsonObject): JsonObject {
  return withTranscriber(session, transcriberOf(upstream));
}

/** One connection, as the relay sees it: in OpenAI's protocol, and with the profile's name for the transcriber. */
export function wireFor(upstream: Upstream, plan: Plan, wire: Wire): Wire {
  const own = transcriberOf(upstream);
  const profiles = objectOf(plan.settings.get(PATH)).model;
  let asked: unknown;
  const toRelay: Wire["toRelay"] = (event, frame) => {
    if (!isObject(event.session)) wire.toRelay(event, frame);
    else wire.toRelay({ ...event, session: withTranscriber(event.session, own && (profiles ?? asked)) });
  };
  const inner = { toProvider: wire.toProvider, toRelay };
  const vendor = vendorOf(upstream).translate?.(inner) ?? inner;
  return {
    toProvider(event) {
      if (event.type !== "session.update") vendor.toProvider(event);
      else {
        asked = valueAt(event.session, `${PATH}.model`) ?? asked;
        vendor.toProvider({ ...event, session: sessionFor(upstream, objectOf(event.session)) });
      }
    },
    toRelay: (event, frame) => vendor.toRelay(event, frame),
  };
}
