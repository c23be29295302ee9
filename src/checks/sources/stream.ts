/** A Redis stream that other programs add events to. An entry has the fields of `POST /v1/events`. */

import type { Redis } from "ioredis";
import type { AcceptEvent } from "../../incidents/events.ts";
import { tlsOptions } from "../../store/redis-connection.ts";
import type { Logger } from "../../telemetry/log.ts";
import { InputError, messageOf } from "../../util/errors.ts";
import { type EventInput, eventSchema } from "../../util/schemas.ts";
import { pause, untilAborted } from "../../util/time.ts";
import { MIB } from "../../util/units.ts";
import { decodeText, parseInput } from "../../util/wire.ts";

const STREAM = "usher:events";
const REJECTED = "usher:events:rejected";
/** Names the group and its only consumer, so a new leader gets what the last one left unacknowledged. */
const READER = "usher";
const KEPT_REJECTED = 1000;
const ENTRIES_PER_READ = 50;
const MAX_ENTRY_BYTES = MIB;
const BLOCK_MS = 5000;
const RETRY_MS = 1000;

/** The fields are null if the entry was deleted while it was unacknowledged. */
type Entry = [id: Buffer, fields: Buffer[] | null];

/** Run it in one process at a time, which keeps the entries in order. */
export async function consumeStream(url: string, accept: AcceptEvent, log: Logger, signal: AbortSignal): Promise<void> {
  const { Redis } = await import("ioredis");
  let failing = false;
  while (!signal.aborted) {
    // A new connection for each attempt, so that every attempt begins with what is unacknowledged.
    const redis = new Redis(url, {
      protocol: 2,
      retryStrategy: null,
      commandTimeout: 2 * BLOCK_MS,
      ...tlsOptions(url),
    });
    redis.on("error", () => {});
    try {
      for await (const entry of entries(redis, signal)) {
        await take(accept, log, redis, entry);
        failing = false;
      }
    } catch (error) {
      if (!failing && !signal.aborted) log.warn(`Cannot read ${STREAM}, and will keep trying: ${messageOf(error)}`);
      failing = true;
    }
    redis.disconnect();
    await pause(RETRY_MS, signal);
  }
}

async function* entries(redis: Redis, signal: AbortSignal): AsyncGenerator<Entry> {
  await redis.xgroup("CREATE", STREAM, READER, "0", "MKSTREAM").catch((error) => {
    if (!messageOf(error).startsWith("BUSYGROUP")) throw error;
  });
  for (let from = "0"; !signal.aborted; ) {
    const options = ["COUNT", ENTRIES_PER_READ, "BLOCK", BLOCK_MS, "STREAMS", STREAM, from];
    const reply = await untilAborted(redis.callBuffer("XREADGROUP", "GROUP", READER, READER, ...options), signal);
    const batch = (reply as [stream: Buffer, entries: Entry[]][] | null)?.[0]?.[1] ?? [];
    if (batch.length === 0) from = ">";
    yield* batch;
  }
}

async function take(accept: AcceptEvent, log: Logger, redis: Redis, [entryId, fields]: Entry): Promise<void> {
  const id = entryId.toString();
  const done = redis.multi();
  try {
    if (fields) await accept({ id, source: "stream", ...readEvent(fields) });
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    log.warn(`The entry ${id} of ${STREAM} was moved to ${REJECTED}: ${error.message}`);
    done.xadd(REJECTED, "MAXLEN", "~", KEPT_REJECTED, "*", ...(fields ?? []), "entry", id, "error", error.message);
  }
  await done.xack(STREAM, READER, id).xdel(STREAM, id).exec();
}

function readEvent(fields: Buffer[]): EventInput {
  if (fields.reduce((bytes, field) => bytes + field.length, 0) > MAX_ENTRY_BYTES) {
    throw new InputError("The entry is larger than 1 MiB.");
  }
  const texts = fields.map((field) => decodeText(field, "The entry"));
  const pairs = texts.flatMap((name, index) => (index % 2 === 0 ? [[name, texts[index + 1]]] : []));
  return parseInput(eventSchema, Object.fromEntries(pairs));
}
