/** The checks that dial something. A summary names the host alone, since the rest of a URL may hold a credential. */
import { once } from "node:events";
import { connect, isIP } from "node:net";
import { connect as connectTls } from "node:tls";
import { formatDuration, plural } from "../../util/text.ts";
import { DAY, MIB } from "../../util/units.ts";
import { readAtMost } from "../../util/wire.ts";
import type { Verdict } from "../alerts.ts";
import type { CheckOf } from "../settings.ts";

const SEARCHED_BYTES = MIB;

export async function checkHttp(check: CheckOf<"http">, signal: AbortSignal): Promise<Verdict> {
  const { url, headers, status, text, maxLatencyMs = Number.POSITIVE_INFINITY } = check;
  const start = Date.now();
  // `fetch` would carry a header such as x-api-key to whichever host a redirect names.
  const follows = status === undefined && Object.keys(headers).length === 0;
  const response = await fetch(url, { headers, signal, redirect: follows ? "follow" : "manual" });
  const latency = Date.now() - start;
  const summary = `${new URL(url).host} answered ${response.status} in ${formatDuration(latency)}`;

  if (status === undefined ? !response.ok : response.status !== status) {
    return { ok: false, cause: `status ${response.status}`, summary: `${summary}; expected ${status ?? "2xx"}` };
  }
  if (text && !(response.body && (await readAtMost(response.body, SEARCHED_BYTES)).bytes.includes(text))) {
    return { ok: false, cause: "text", summary: `${summary}, without the text "${text}"` };
  }
  if (latency > maxLatencyMs) {
    return { ok: false, cause: "slow", summary: `${summary}; the limit is ${formatDuration(maxLatencyMs)}` };
  }
  return { ok: true, summary };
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
  const redis = new Redis(url, { retryStrategy: null, enableReadyCheck: false });
  // A command only learns that the connection closed; the event says why.
  const refused = new Promise<never>((_, reject) => redis.on("error", reject));
  signal.addEventListener("abort", () => redis.disconnect());
  await Promise.race([refused, redis.ping()]);
  return { ok: true, summary: `${new URL(url).host} answers PING` };
}
