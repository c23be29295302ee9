/** The gateway as the page sees it. Paths are relative, so a proxy may serve it all under a prefix. */
import { stored } from "./state.ts";

const TIMEOUT_MS = 10_000;
/** The `Date` header counts whole seconds, so a smaller difference between the clocks cannot be told. */
const SKEW_MS = 2000;

/** The page's half of the session; see http/sessions.ts. Every tab follows it. */
export const sessionKey = stored<string | null>("session", null);

let skewMs = 0;

/** By the gateway's clock, which is the journal's. */
export function now(): number {
  return Date.now() + skewMs;
}

export class Refusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

interface Options {
  body?: object;
  signal?: AbortSignal;
  /** In place of the session's key. */
  token?: string;
}

type Route = `${"GET" | "POST" | "PATCH" | "DELETE"} ${string}`;

export async function request(route: Route, { body, signal, token }: Options = {}): Promise<Response> {
  const [method, path = ""] = route.split(" ");
  const bearer = token ?? sessionKey.value;
  const response = await fetch(path, {
    method,
    body: JSON.stringify(body),
    headers: { "content-type": "application/json", ...(bearer && { authorization: `Bearer ${bearer}` }) },
    signal: signal ?? AbortSignal.timeout(TIMEOUT_MS),
    cache: "no-store",
  }).catch((error: unknown) => {
    const isLate = error instanceof DOMException && error.name === "TimeoutError";
    throw new Error(isLate ? "The gateway did not answer in time." : "The gateway cannot be reached.");
  });
  const skew = Date.parse(response.headers.get("date") ?? "") - Date.now();
  skewMs = Math.abs(skew) > SKEW_MS ? skew : 0;
  if (response.ok) return response;
  if (response.status === 401 && token === undefined && bearer === sessionKey.value) sessionKey.set(null);
  const answer: { error?: { message?: string } } = await response.json().catch(() => ({}));
  throw new Refusal(response.status, answer.error?.message ?? `The gateway answered ${response.status}.`);
}

export async function api<T>(route: Route, options?: Options): Promise<T> {
  return (await request(route, options)).json() as Promise<T>;
}

/** Encodes each value, as in at`GET v1/messages/${id}`. */
export function at(parts: TemplateStringsArray, ...values: (string | number)[]): Route {
  return String.raw(parts, ...values.map(encodeURIComponent)) as Route;
}

export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
