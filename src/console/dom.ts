export {
  element,
  extendText,
  followingEnd,
  oncePerFrame,
  setChildren,
  setText,
  show,
} from "../client/dom.ts";

/** Finds an element of the page, and fails at start-up if the markup and the code disagree. */
export function byId<T extends HTMLElement>(id: string, type: new () => T): T {
  const found = document.getElementById(id);
  if (found instanceof type) return found;
  throw new Error(`The page has no ${type.name} with the id ${id}.`);
}

export const part = (id: string): HTMLElement => byId(id, HTMLElement);
