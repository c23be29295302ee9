/** Each view's address is in the fragment, such as #/chats/web:me, so it works under any prefix. */
import { shared } from "./state.ts";

export const VIEWS = ["chats", "checks", "activity", "people"] as const;
export type View = (typeof VIEWS)[number];

export interface Address {
  view: View;
  /** A chat's id or a check's. */
  id?: string;
}

export const OWN_CHAT = "web:me";

export function linkTo(view: View, id?: string): string {
  return id ? `#/${view}/${encodeURIComponent(id).replaceAll("%3A", ":")}` : `#/${view}`;
}

function current(): Address {
  const [, name, id] = /^#\/(\w+)\/?(.+)?$/.exec(location.hash) ?? [];
  const view = VIEWS.find((each) => each === name);
  if (!view) return { view: "chats", id: OWN_CHAT };
  try {
    return { view, id: id && decodeURIComponent(id) };
  } catch {
    return { view };
  }
}

export const address = shared(current());
addEventListener("hashchange", () => address.set(current()));
