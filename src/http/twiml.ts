// The relay's answers to Twilio. Each ends the call or hands it on, so that no line is left open and silent.

/** Everything but plain characters becomes a reference. What XML cannot hold at all is left out. */
function escaped(text: string): string {
  return text
    .toWellFormed()
    .replace(/[^\t\n\r\x20-\ufffd]/g, "")
    .replace(/[<>&"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function twiml(verbs: string): Response {
  const headers = { "Content-Type": "text/xml; charset=utf-8", "Cache-Control": "no-store" };
  return new Response(`<?xml version="1.0" encoding="UTF-8"?><Response>${verbs}</Response>`, { headers });
}

/** The call is never answered, and so not billed. */
export function reject(reason: "rejected" | "busy"): Response {
  return twiml(`<Reject reason="${reason}"/>`);
}

/** When the stream has closed, Twilio asks `action` what to do next. */
export function connectStream(url: string, parameters: Record<string, string>, action: string): Response {
  const nested = Object.entries(parameters).map(
    ([name, value]) => `<Parameter name="${escaped(name)}" value="${escaped(value)}"/>`,
  );
  const stream = `<Stream url="${escaped(url)}">${nested.join("")}</Stream>`;
  return twiml(`<Connect action="${escaped(action)}">${stream}</Connect>`);
}

/** When the other party has hung up or cannot be reached, Twilio asks `action` what to do next. */
export function dial(target: string, action: string): Response {
  const noun = target.startsWith("+") ? "Number" : "Sip";
  return twiml(`<Dial action="${escaped(action)}"><${noun}>${escaped(target)}</${noun}></Dial>`);
}

export function hangUp(lastWords?: string): Response {
  return twiml(`${lastWords ? `<Say>${escaped(lastWords)}</Say>` : ""}<Hangup/>`);
}
