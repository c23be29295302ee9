/** Strings only ever become text nodes here, which is what keeps a message's markup from being markup. */

export type Child = Node | string | false | null | undefined;

const present = (children: Child[]): (Node | string)[] => children.filter((child): child is Node | string => !!child);

export function el<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...present(children));
  return element;
}

export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  const element = document.getElementById(id);
  if (!element) throw new Error(`The page has no #${id}.`);
  return element as T;
}

/** Leaves the page alone if nothing changed, so that a refresh disturbs no selection and no screen reader. */
export function fill(parent: Element, ...children: Child[]): void {
  const next = parent.cloneNode() as Element;
  next.append(...present(children));
  if (!next.isEqualNode(parent)) parent.replaceChildren(...next.childNodes);
}

export function link(href: string, text: string): HTMLAnchorElement {
  return Object.assign(el("a", "", text), { href, target: "_blank", rel: "noreferrer" });
}

export function onSubmit(form: HTMLElement, action: () => void): void {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

/** Runs something that the user asked for, and says in `where` if it failed. */
export async function attempt(where: Element, action: () => Promise<unknown>): Promise<boolean> {
  fill(where);
  try {
    await action();
    return true;
  } catch (error) {
    fill(where, error instanceof Error ? error.message : String(error));
    return false;
  }
}
