import type { Visibility } from "../../policy/visibility.ts";
import { objectOf, objectsOf, parseJson } from "../../protocol/json.ts";

/** These say only that an item is there, or is gone, so they keep the client's list of items in order. */
const OUTLINES = /item\.(added|created|deleted)$|^relay\./;

/** A frame that waits to be sent again, less whatever has been blocked since. Nothing, if that is all of it. */
export function redactAgain(frame: string, visibility: Visibility): string | undefined {
  const event = objectOf(parseJson(frame));
  const [item, response] = [objectOf(event.item), objectOf(event.response)];
  if (visibility.isTakenBack(event.item_id ?? item.id)) {
    if (!OUTLINES.test(String(event.type))) return undefined;
    return item.content ? JSON.stringify({ ...event, item: { ...item, content: [] } }) : frame;
  }
  const output = objectsOf(response.output);
  if (!output.some(({ id }) => visibility.isTakenBack(id))) return frame;
  return JSON.stringify({
    ...event,
    response: { ...response, output: output.filter(({ id }) => !visibility.isTakenBack(id)) },
  });
}
