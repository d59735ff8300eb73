// What the relay, its command and its console all know of the operator's secrets.

export const SHORTEST_RELAY_KEY = 32;

/** The secret that turns each phone line on. */
export const PHONE_SECRETS = { twilio: "TWILIO_AUTH_TOKEN", sip: "OPENAI_WEBHOOK_SECRET" } as const;

/** Takes out the marks that a web page, a chat or an editor adds to copied text. */
export function withoutInvisible(text: string): string {
  return text.replace(/[\u200b-\u200f\u2060\ufeff]/g, "");
}

/** A key is often copied with what stood around it: quotes, its variable's name, or the header's scheme. */
export function bareKey(pasted: string): string {
  return withoutInvisible(pasted)
    .trim()
    .replace(/^(RELAY_(API|ADMIN)_KEY=|Bearer\s+)/i, "")
    .replace(/^["'“‘](.*)["'”’]$/, "$1");
}
