import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { existsSync, linkSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { unescape as percentDecode } from "node:querystring";
import type { Env } from "./env.ts";
import { SetupError } from "./errors.ts";
import { literally } from "./text.ts";

export type Redact = (text: string) => string;

/** What stands in place of a secret. */
export const REDACTED = "[redacted]";

const SECRET_NAME =
  /TOKEN(?!I[SZ])|SECRET(?!AR)|PASSW(OR)?D|PASSPHRASE|_PASS$|_PWD$|[_-]KEY$|APIKEY$|_KEY_FALLBACK$|OTLP_.*HEADERS|^AUTHORIZATION$/i;
/** Names that match `SECRET_NAME`, but say something about a secret or have nothing to do with one. */
const SETTING_NAME =
  /[_-](FILE|DIR|PATH|NAME|TYPE|REGION)$|TOKEN_(URL|URI|ENDPOINT)$|(PUBLIC|SORT|PARTITION|CACHE)[_-]KEY$/i;
const AMOUNT_NAME = /TOKENS|(^|_)(MAX|MIN|LIMIT|BUDGET|TTL|TIMEOUT|EXPIRY|LENGTH|MS|SECONDS)(_|$)/i;
const ACCOUNT_NAME = /(USER|USERNAME|HOST|_DB|DATABASE)$/i;
/** A leading slash is not enough, since a key in base64 may have one. */
const PATH = /^(~\/|\.\.?\/|[A-Za-z]:\\|\/(home|Users|root|etc|run|var|usr|opt|srv|mnt|tmp|app|data|secrets)\/)/;
const URL_LOGIN = /(\w+):\/\/([^\s:/@]*):([^\s/]+)@([^\s:/?]*)[^\s/?]*\/?([\w-]*)/g;
const PASSWORD_PARAMETER = /[?&; ]password=([^\s&;]+)/gi;

/** A shorter value is likely to turn up in a text by chance. */
const SHORTEST_STRONG = 8;
/** Usual defaults and placeholders that `looksLikeWord` does not recognize. */
const PLACEHOLDERS = /^(administrator|elasticsearch|postgresql|change[_-]me|not[_-]needed|lm-studio|localhost)$/i;

const QUOTES = /[\\"'`*]{0,4}/.source;
const SPACES = /[ \t]{0,40}/.source;
const LABELS = /passw(?:or)?d|passphrase|(?<!by|com)pass|pwd|secret|token|[_ -]key|apikey/.source;
/** What stands before a password, other than a label and a sign. Every repeat is bounded, so a search is linear. */
const LEAD_INS = [
  /(?:--[\w-]{0,30}password|\w_password|pgpassword|requirepass|identified by|authorization\W{1,6}(?:bearer|basic)) /,
  /password (?=\\?["'])|<password>/,
  /(?:-u|--user|--proxy-user) ["']?[\w.@-]{1,64}:/,
  /\b(?:mysql|mariadb)\w{0,8} [^\n]{0,120}? -p/,
  // .netrc, .pgpass, and a variable in a Kubernetes manifest.
  /\blogin \S{1,64}\s{1,20}password /,
  /:(?:\d{1,5}|\*):[\w*-]{1,64}:[\w*-]{1,64}:/,
  /password["']?\s{1,40}value: /,
].map(({ source }) => source);

/** What the variables hold. */
interface Found {
  secrets: string[];
  /** The names of the variables that are secrets. */
  labels: string[];
  /** The users, hosts, schemes and databases. A password that equals one of them is a name in everyday use. */
  names: string[];
}

/**
 * Blots out the values of secret variables and headers, the passwords in URLs and proxy logins, and `others`.
 * A strong secret is blotted out everywhere. A weak one, such as "postgres", only where it stands as a credential.
 */
export function redactor(sources: Env[], ...others: string[]): Redact {
  const found: Found = { secrets: [...others], labels: [], names: [] };
  for (const [name, value] of sources.flatMap((source) => Object.entries(source)))
    if (value) collect(found, name, value);
  const secrets = found.secrets.filter((secret) => secret.trim());
  const isWeak = (secret: string): boolean => isWeakSecret(percentDecode(secret), found.names);
  const strong = formsOf(secrets.filter((secret) => !isWeak(secret)));
  const credentials = credentialPatterns(formsOf(secrets.filter(isWeak)), found);
  return (text) => {
    const clean = strong.reduce((rest, secret) => rest.replaceAll(secret, REDACTED), text);
    return credentials.reduce((rest, pattern) => rest.replace(pattern, `$1${REDACTED}`), clean);
  };
}

function collect({ secrets, labels, names }: Found, name: string, value: string): void {
  function addLogin(user: string, password: string): void {
    names.push(user);
    const header = Buffer.from(percentDecode(`${user}:${password}`)).toString("base64");
    secrets.push(password, percentDecode(password), header);
  }

  if (SECRET_NAME.test(name) && !isSetting(name, value)) {
    secrets.push(value.replace(/^(Bearer|Basic) /, ""));
    labels.push(name);
  } else if (ACCOUNT_NAME.test(name)) names.push(value);

  // Not read with `URL`, which refuses a list of hosts and changes how a password is written.
  for (const [, scheme = "", user = "", password = "", host = "", database = ""] of value.matchAll(URL_LOGIN)) {
    addLogin(user, password);
    names.push(scheme, host, database);
  }
  if (URL.canParse(value)) secrets.push(new URL(value).password);
  for (const [, password = ""] of value.matchAll(PASSWORD_PARAMETER)) secrets.push(password, percentDecode(password));

  // A proxy may be written with no scheme, or wrongly. A login with no password may be a token.
  const login = /_proxy$/i.test(name) ? /^(?:\w+:\/\/)?(.+)@/s.exec(value.trim())?.[1] : undefined;
  if (!login) return;
  const [user = "", ...password] = login.split(":");
  addLogin(user, password.join(":"));
  if (password.length === 0) secrets.push(user, percentDecode(user));
}

/** Such as `MAX_TOKENS=4096`, `SECRET_NAME=production` or `SSH_KEY=/home/me/id`. */
function isSetting(name: string, value: string): boolean {
  if (SETTING_NAME.test(name) || /^(true|false|yes|no|on|off|none|null|[01])$/i.test(value)) return true;
  if (AMOUNT_NAME.test(name) && /^\d+[a-z]{0,2}$/.test(value)) return true;
  return PATH.test(value) || (value.startsWith("/") && existsSync(value));
}

function isWeakSecret(secret: string, names: string[]): boolean {
  if (secret.length < SHORTEST_STRONG || looksLikeWord(secret) || PLACEHOLDERS.test(secret)) return true;
  return names.includes(secret) && /^[a-z]{1,16}([_.-][a-z]{1,16})*\d{0,2}$/.test(secret);
}

/** Up to 12 letters that can be pronounced, in the case of an ordinary word. */
function looksLikeWord(text: string): boolean {
  if (text.length > 12 || !/^([A-Z]?[a-z]+|[A-Z]+)$/.test(text)) return false;
  const vowels = text.match(/[aeiouy]/gi)?.length ?? 0;
  return vowels * 5 >= text.length && !/[^aeiouy]{5}/i.test(text);
}

/** Each secret as it is, in JSON and in a URL. The longest come first, since one may contain another. */
function formsOf(secrets: string[]): string[] {
  const forms = secrets.flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1), encodeURIComponent(secret)]);
  return [...new Set(forms)].sort((a, b) => b.length - a.length);
}

/** Patterns that find one of `words` used as a credential. The first group is what stands before the word. */
function credentialPatterns(words: string[], { labels, names }: Found): RegExp[] {
  if (words.length === 0) return [];
  const anyOf = (texts: string[]): string => texts.map(literally).join("|") || "(?!)";
  const word = `(?:${anyOf(words)})`;
  const labelled = `(?:${LABELS}|${anyOf(labels)})${QUOTES}\\]?${SPACES}(?:=>|:[=-]|[:=]| is)\\*{0,2}${SPACES}`;
  const user = `(?://[^\\s:/@]{0,128}|\\b(?:${anyOf(names.filter(Boolean))}))`;
  return [
    new RegExp(`(${user}:|%3A)${word}(?=@|%40)`, "gi"),
    new RegExp(`((?:${[labelled, ...LEAD_INS].join("|")})${QUOTES})${word}(?!\\w|[./-]\\w)`, "gi"),
  ];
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
