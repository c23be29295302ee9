/** The checks that open a connection. Summaries name only the host, since the rest of a URL may hold a credential. */
import { once } from "node:events";
import { connect, isIP } from "node:net";
import { connect as connectTls } from "node:tls";
import { tlsOptions } from "../../store/redis-connection.ts";
import { redactor } from "../../util/secrets.ts";
import { formatDuration, plural } from "../../util/text.ts";
import { untilAborted } from "../../util/time.ts";
import { DAY, MIB, SECOND } from "../../util/units.ts";
import { readAtMost } from "../../util/wire.ts";
import type { Evidence, Verdict } from "../alerts.ts";
import type { CheckOf } from "../settings.ts";
import { printable } from "./printable.ts";

const SEARCHED_BYTES = MIB;
/** Far more than is kept, so that a secret is whole when it is blotted out. */
const EVIDENCE_BYTES = 16 * 1024;
/** The longest that a body is waited for when it is only evidence. */
const EVIDENCE_MS = SECOND;

export async function checkHttp(
  check: CheckOf<"http">,
  signal: AbortSignal,
  evidence: Evidence,
): Promise<Verdict & { latencyMs: number }> {
  const { url, headers, status, text, timeoutMs, maxLatencyMs = Number.POSITIVE_INFINITY } = check;
  const { host, pathname } = new URL(url);
  evidence.path = pathname;
  const start = Date.now();
  // `fetch` would carry a header such as x-api-key to whichever host a redirect names.
  const follows = status === undefined && Object.keys(headers).length === 0;
  const response = await fetch(url, { headers, signal, redirect: follows ? "follow" : "manual" });
  const latencyMs = Date.now() - start;
  evidence.status = response.status;

  const hasStatus = status === undefined ? response.ok : response.status === status;
  const body =
    text && hasStatus && response.body
      ? (await readAtMost(response.body, SEARCHED_BYTES)).bytes
      : await startOf(response.body, Math.min(EVIDENCE_MS, (timeoutMs - latencyMs) / 2));
  evidence.output = withoutCredentials(printable(body.subarray(0, EVIDENCE_BYTES).toString()), check);

  const summary = `${host} answered ${response.status} in ${formatDuration(latencyMs)}`;
  const failed = (cause: string, why: string): Verdict & { latencyMs: number } => ({
    ok: false,
    cause,
    summary: `${summary}${why}`,
    latencyMs,
  });
  if (!hasStatus) return failed(`status ${response.status}`, `; expected ${status ?? "2xx"}`);
  if (text && !body.includes(text)) return failed("text", `, without the text "${text}"`);
  if (latencyMs > maxLatencyMs) return failed("slow", `; the limit is ${formatDuration(maxLatencyMs)}`);
  return { ok: true, summary, latencyMs };
}

/** What arrives of a body within `ms`. A body that breaks or never ends does not change the verdict. */
async function startOf(body: Response["body"], ms: number): Promise<Buffer> {
  let bytes = Buffer.alloc(0);
  async function read(): Promise<void> {
    for await (const chunk of body ?? []) {
      bytes = Buffer.concat([bytes, chunk]);
      if (bytes.length >= EVIDENCE_BYTES) return;
    }
  }
  await untilAborted(read(), AbortSignal.timeout(Math.max(0, Math.floor(ms)))).catch(() => {});
  return bytes;
}

/** An error page may repeat the request, with its query and headers. */
function withoutCredentials(text: string, { url, headers }: CheckOf<"http">): string {
  const { search, searchParams } = new URL(url);
  const sent = Object.values(headers).map((value) => value.replace(/^(Bearer|Basic) /i, ""));
  return redactor([], search.slice(1), ...searchParams.values(), ...sent)(text);
}

export async function checkTcp({ host, port }: CheckOf<"tcp">, signal: AbortSignal): Promise<Verdict> {
  const socket = connect({ host, port });
  await once(socket, "connect", { signal }).finally(() => socket.destroy());
  return { ok: true, summary: `${host}:${port} accepts connections` };
}

/** A certificate that is expired, untrusted or for another name fails the handshake, with a code that says which. */
export async function checkTls({ host, port, minDays }: CheckOf<"tls">, signal: AbortSignal): Promise<Verdict> {
  const socket = connectTls({ host, port, servername: isIP(host) ? undefined : host });
  try {
    await once(socket, "secureConnect", { signal });
    const days = (Date.parse(socket.getPeerCertificate().valid_to) - Date.now()) / DAY;
    const summary = `the certificate of ${host} has ${plural(Math.floor(days), "day")} left`;
    return { ok: days >= minDays, cause: "expiring", summary };
  } finally {
    socket.destroy();
  }
}

export async function checkRedis({ url }: CheckOf<"redis">, signal: AbortSignal): Promise<Verdict> {
  const { Redis } = await import("ioredis");
  signal.throwIfAborted();
  const redis = new Redis(url, { retryStrategy: null, enableReadyCheck: false, ...tlsOptions(url) });
  // A command only learns that the connection closed; the event says why.
  const refused = new Promise<never>((_, reject) => redis.on("error", reject));
  signal.addEventListener("abort", () => redis.disconnect());
  await Promise.race([refused, redis.ping()]);
  return { ok: true, summary: `${new URL(url).host} answers PING` };
}
