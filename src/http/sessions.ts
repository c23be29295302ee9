/**
 * A browser's sign-in, which stands in for the token until it is ended. It has two halves, and a request needs both.
 * The page keeps the key, and sends it as a bearer token: no other origin can read it, so none can forge a request.
 * The other half is a cookie that no script can read: tomorrow's app on the same port shares the page's storage.
 * The cookie alone is worth nothing, which matters because browsers send it to every port of the host.
 */
import { createHmac, randomBytes } from "node:crypto";
import type { Context } from "hono";
import { generateCookie, getCookie } from "hono/cookie";
import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import { hash } from "../util/hash.ts";
import { DAY, SECOND } from "../util/units.ts";

const UNUSED_MS = 30 * DAY;
/** The longest that browsers keep a cookie. */
const COOKIE_MS = 400 * DAY;

export function bearerOf(c: Context): string | undefined {
  return /^Bearer +(\S+)$/i.exec(c.req.header("authorization") ?? "")?.[1];
}

export class Sessions {
  readonly #records: Collection<{ usedAt: number }>;
  readonly #token: string;

  constructor(store: Store, token: string) {
    this.#records = new Collection(store, "sessions");
    this.#token = token;
  }

  /** Sets the cookie on the answer, and returns the key. */
  async open(c: Context): Promise<string> {
    for (const [id, { usedAt }] of await this.#records.entries())
      if (Date.now() - usedAt > UNUSED_MS) await this.#records.set(id, undefined);
    const [key, secret] = [randomText(), randomText()];
    await this.#records.set(this.#idOf(key, secret), { usedAt: Date.now() });
    setCookie(c, key, secret, COOKIE_MS);
    return key;
  }

  async admits(c: Context): Promise<boolean> {
    const id = this.#idIn(c);
    const session = id && (await this.#records.get(id));
    if (!session || Date.now() - session.usedAt > UNUSED_MS) return false;
    if (Date.now() - session.usedAt > DAY) await this.#records.update(id, (open) => open && { usedAt: Date.now() });
    return true;
  }

  /** Returns whether the request had a session. */
  async close(c: Context): Promise<boolean> {
    const id = this.#idIn(c);
    if (!id) return false;
    await this.#records.set(id, undefined);
    setCookie(c, bearerOf(c) ?? "", "", 0);
    return true;
  }

  #idIn(c: Context): string | undefined {
    const key = bearerOf(c);
    const secret = key && getCookie(c, cookieName(key));
    return secret ? this.#idOf(key, secret) : undefined;
  }

  /** The store holds neither half, and a new token ends every session. */
  #idOf(key: string, secret: string): string {
    return createHmac("sha256", this.#token).update(`session ${key} ${secret}`).digest("hex");
  }
}

function randomText(): string {
  return randomBytes(24).toString("base64url");
}

/** Gateways on other ports share the host's cookies, so each session has its own. */
function cookieName(key: string): string {
  return `usher-${hash(key).slice(0, 8)}`;
}

function setCookie(c: Context, key: string, value: string, ms: number): void {
  // Behind a proxy, only the browser knows the scheme and the prefix. With no path, it takes the request's: …/v1.
  const secure = c.req.header("origin")?.startsWith("https:");
  const options = { path: "", httpOnly: true, sameSite: "Strict", secure, maxAge: ms / SECOND } as const;
  c.header("set-cookie", generateCookie(cookieName(key), value, options));
}
