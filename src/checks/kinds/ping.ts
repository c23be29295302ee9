/** Reads a job's ping, written as for Healthchecks.io or for Uptime Kuma. */
import { InputError } from "../../util/errors.ts";
import { printable } from "./printable.ts";

const MAX_EXIT_CODE = 255;
/** Far more than is kept, so that a secret is whole when it is blotted out. */
const TAIL_BYTES = 16 * 1024;

export interface Address {
  id: string;
  key: string;
  /** Such as "fail", or "". */
  suffix: string;
  query: URLSearchParams;
}

export interface Ping {
  signal: "start" | "log" | "success" | "failure";
  exitCode?: number;
  /** How long the job says that it took. */
  tookMs?: number;
  output: string;
}

/** Scripts append "/fail" or "?status=down" to the whole URL, which puts it after the key. */
export function addressOf(url: string): Address {
  const { pathname, search } = new URL(url);
  const [, id = "", inPath] = /\/webhooks\/ping\/([^/]+)\/?([^/]*)$/.exec(pathname) ?? [];
  const query = new URLSearchParams(search.replace(/([?&]key=[^&?]*)\?/, "$1&"));
  const [key = "", ...afterKey] = (query.get("key") ?? "").split("/");
  return { id, key, suffix: [inPath, ...afterKey].filter(Boolean).join("/"), query };
}

export async function readPing({ suffix, query }: Address, body: Request["body"]): Promise<Ping> {
  const exitCode = /^\d+$/.test(suffix) && Number(suffix) <= MAX_EXIT_CODE ? Number(suffix) : undefined;
  if (exitCode === undefined && !["", "start", "log", "fail"].includes(suffix)) {
    throw new InputError("After a ping URL there may be /start, /log, /fail, or an exit code from /0 to /255.");
  }
  const output = printable([await tailOf(body), query.get("msg")].filter(Boolean).join("\n"));
  if (suffix === "start" || suffix === "log") return { signal: suffix, output };

  // As in Uptime Kuma, any status but "up" is down.
  const failed = suffix === "fail" || Boolean(exitCode) || query.getAll("status").some((it) => it && it !== "up");
  const ms = Math.round(Number.parseFloat(query.get("ping") ?? ""));
  const tookMs = Number.isSafeInteger(ms) && ms >= 0 ? ms : undefined;
  return { signal: failed ? "failure" : "success", exitCode, tookMs, output };
}

/** The end of a body of any size. If the upload breaks off, the ping still counts, with what had come. */
async function tailOf(body: Request["body"]): Promise<string> {
  let tail = Buffer.alloc(0);
  try {
    for await (const chunk of body ?? []) tail = Buffer.concat([tail, chunk]).subarray(-TAIL_BYTES);
  } catch {}
  return tail.toString();
}
