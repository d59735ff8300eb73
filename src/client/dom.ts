// Drawing that the widget and the console share. The client itself draws nothing.

/** Builds an element. Strings become text nodes: nothing here ever parses markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const built = document.createElement(tag);
  if (className) built.className = className;
  built.append(...children);
  return built;
}

/** Leaves equal text alone, or a screen reader would announce it again and a selection would be lost. */
export function setText(target: HTMLElement, text: string): void {
  if (target.textContent !== text) target.textContent = text;
}

/** Adds only the new words of a growing text, so that a screen reader does not start again from the top. */
export function extendText(target: HTMLElement, text: string): void {
  const shown = target.textContent ?? "";
  if (!text.startsWith(shown)) target.textContent = text;
  else if (text !== shown) target.append(text.slice(shown.length));
}

/** Shows a notice with this text, or hides it if there is none. */
export function show(notice: HTMLElement, text?: string): void {
  notice.hidden = !text;
  setText(notice, text ?? "");
}

/** Makes `wanted` the children of `parent`. Those already in place are not moved, so they keep their focus. */
export function setChildren(parent: HTMLElement, wanted: Element[]): void {
  const kept = new Set(wanted);
  for (const child of [...parent.children]) if (!kept.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of wanted) {
    if (child === next) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** Returns a function that asks for `draw`, which then runs once in the next frame however often it is asked. */
export function oncePerFrame(draw: () => void): () => void {
  let asked = false;
  return () => {
    if (asked) return;
    asked = true;
    requestAnimationFrame(() => {
      asked = false;
      draw();
    });
  };
}

/** Runs `change`, and keeps `scroller` at its end unless the reader has scrolled away from there. */
export function followingEnd(scroller: HTMLElement, change: () => void): void {
  const atEnd = scroller.scrollHeight - scroller.scrollTop - scroller.clientHeight < 48;
  change();
  if (atEnd) scroller.scrollTop = scroller.scrollHeight;
}
