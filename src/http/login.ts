/** The console's link holds a code instead of the token, since start-up output often ends up in a log. */
import { createHmac } from "node:crypto";
import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import { sameSecret } from "../util/secrets.ts";
import { HOUR } from "../util/units.ts";

const VALID_MS = HOUR;

function codeFor(token: string, expiresAt: number): string {
  return `${expiresAt.toString(36)}-${createHmac("sha256", token).update(`login ${expiresAt}`).digest("hex").slice(0, 32)}`;
}

export function consoleLink(origin: string, token: string): string {
  return `${origin}/#login=${codeFor(token, Date.now() + VALID_MS)}`;
}

/** True once for each code, and only within its hour. */
export async function redeem(store: Store, token: string, code: string): Promise<boolean> {
  const expiresAt = Number.parseInt(code, 36);
  if (!(expiresAt > Date.now()) || !sameSecret(code, codeFor(token, expiresAt))) return false;
  let unused = false;
  await new Collection<number[]>(store, "logins").update("used", (used = []) => {
    unused = !used.includes(expiresAt);
    return [...new Set([...used.filter((each) => each > Date.now()), expiresAt])];
  });
  return unused;
}
