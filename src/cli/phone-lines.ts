import { type JsonObject, objectOf } from "../protocol/json.ts";
import { PHONE_SECRETS } from "../protocol/secrets.ts";

const LINES = {
  twilio: {
    secret: PHONE_SECRETS.twilio,
    where: `the number's "A call comes in" webhook at Twilio, with POST`,
  },
  sip: { secret: PHONE_SECRETS.sip, where: "a webhook for realtime.call.incoming at OpenAI" },
};

/** For each profile that takes phone calls, the URL to paste for each line, or the secret that the line lacks. */
export function describePhones(base: string, profiles: JsonObject[]): string[] {
  return profiles
    .filter(({ phone }) => phone)
    .map(({ name, phone }) => {
      const lines = Object.entries(LINES).map(([line, { secret, where }]) =>
        objectOf(phone)[line]
          ? `  ${secret} is set. Paste this into ${where}:\n    ${base}/v1/profiles/${name}/${line}`
          : `  ${secret} is not set, so ${line === "sip" ? "SIP" : "Twilio"} is off.`,
      );
      return [`Phone calls for profiles.${name}:`, ...lines].join("\n");
    });
}
