import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { existsSync, linkSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { unescape as percentDecode } from "node:querystring";
import type { Env } from "./env.ts";
import { SetupError } from "./errors.ts";

export type Redact = (text: string) => string;

const SECRET_NAME = /TOKEN|SECRET|PASSWORD|_KEY$|_KEY_FALLBACK$|OTLP_.*HEADERS|-KEY$|^AUTHORIZATION$/i;
/** Shorter values are placeholders, and would blot out ordinary words. */
const SHORTEST_SECRET = 8;

/** Blots out the values of secret variables and headers, the passwords in URL variables, proxy logins, and `others`. */
export function redactor(sources: Env[], ...others: string[]): Redact {
  const values = sources
    .flatMap((source) => Object.entries(source))
    .flatMap(([name, value = ""]) => secretsIn(name, value));
  const secrets = [...values, ...others].filter((secret) => secret.length >= SHORTEST_SECRET);
  const forms = secrets.flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1), encodeURIComponent(secret)]);
  const longestFirst = [...new Set(forms)].sort((a, b) => b.length - a.length);
  return (text) => longestFirst.reduce((clean, secret) => clean.replaceAll(secret, "[redacted]"), text);
}

function secretsIn(name: string, value: string): string[] {
  if (SECRET_NAME.test(name)) return [value.replace(/^(Bearer|Basic) /, "")];
  const password = URL.canParse(value) ? new URL(value).password : "";
  // Not read as a URL, since a proxy may be written with no scheme, or wrongly.
  const login = /_proxy$/i.test(name) ? /^(?:\w+:\/\/)?(.+)@/s.exec(value.trim())?.[1] : undefined;
  if (!login) return [password];
  const written = [login, login.slice(login.indexOf(":") + 1)];
  const header = Buffer.from(percentDecode(login.includes(":") ? login : `${login}:`)).toString("base64");
  return [password, ...written, ...written.map((text) => percentDecode(text)), header];
}

/** Compares in constant time. */
export function sameSecret(given: string | null | undefined, expected: string): boolean {
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  return typeof given === "string" && timingSafeEqual(digest(given), digest(expected));
}

export function tokenPath(dataDir: string): string {
  return join(dataDir, "token");
}

/** The token in the data folder, made on first use. */
export function storedToken(dataDir: string): string {
  const path = tokenPath(dataDir);
  if (!existsSync(path)) {
    // Linking is atomic and never overwrites, so processes that start together agree on one token.
    const draft = `${path}.${process.pid}`;
    writeFileSync(draft, `${randomBytes(24).toString("base64url")}\n`, { mode: 0o600 });
    try {
      linkSync(draft, path);
    } catch {
      if (!existsSync(path)) writeFileSync(path, readFileSync(draft), { mode: 0o600 });
    }
    rmSync(draft);
  }
  const token = readFileSync(path, "utf8").trim();
  if (!token) throw new SetupError(`${path} is empty; delete it to get a new token.`);
  return token;
}
