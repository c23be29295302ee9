/** Runs one channel with no gateway behind it, to hear who writes. It stores nothing, and answers nobody. */
import { EventEmitter, on } from "node:events";
import { pino } from "pino";
import type { Channel, ChannelHost, Inbound } from "../../channels/channel.ts";
import type { ChannelModule } from "../../channels/index.ts";
import { Outages } from "../../channels/shared/outages.ts";
import { Pairings } from "../../channels/shared/pairings.ts";
import { People } from "../../channels/shared/people.ts";
import { listenVariables } from "../../config/env.ts";
import { type Listener, listen } from "../../http/server.ts";
import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";
import { type Env, parseEnv } from "../../util/env.ts";
import { messageOf } from "../../util/errors.ts";
import { createNetwork } from "../../util/network/network.ts";
import { redactor } from "../../util/secrets.ts";

class Everyone extends People {
  override async isLetIn(): Promise<boolean> {
    return true;
  }
}

function inMemory<T>(name: string): Collection<T> {
  const records = new Map<string, string | undefined>();
  const store: Pick<Store, "record" | "records" | "swapRecord"> = {
    record: async (_name, key) => records.get(key),
    records: async () => [...records].filter((row): row is [string, string] => row[1] !== undefined),
    swapRecord: async (_name, key, _before, next) => Boolean(records.set(key, next)),
  };
  return new Collection(store as Store, name);
}

export interface Line {
  channel: Channel;
  /** Answers the channel's webhook where the gateway will, and returns that origin. */
  serveWebhook(): Promise<string>;
  /** The messages that arrive until `signal` aborts. The first call connects. */
  messages(signal: AbortSignal): AsyncIterable<[Inbound]>;
  close(): Promise<void>;
}

export async function openLine(platform: ChannelModule, env: Env, warn: (text: string) => void): Promise<Line> {
  const closing = new AbortController();
  const arrivals = new EventEmitter();
  const redact = redactor([env]);
  const said = new Set<string>();
  function write(entry: string): void {
    const text = redact(JSON.parse(entry).msg);
    if (!said.has(text) && !closing.signal.aborted) warn(text);
    said.add(text);
  }
  const host: ChannelHost = {
    admit: async (message) => arrivals.emit("message", message),
    edit: async () => false,
    withdraw: async () => {},
    deliveryFailed: async (_chatId, reason) => host.log.warn(reason),
    hearsAudio: false,
    collection: inMemory,
    people: new Everyone(new Pairings({ collection: inMemory }), { pairing: false }),
    outages: new Outages(),
    whileLeader: (_name, work) => work(closing.signal),
    commands: () => [],
    publicUrl: env.USHER_PUBLIC_URL?.replace(/\/+$/, ""),
    network: await createNetwork(env, warn),
    log: pino({ level: "warn" }, { write }),
  };
  const channel = platform.createChannel(env, host);
  let listener: Listener | undefined;
  let running: Promise<void> | undefined;

  async function answer(request: Request): Promise<Response> {
    const isOurs = new URL(request.url).pathname.endsWith(`/webhooks/${channel.name}`);
    return (isOurs && channel.webhook?.(request)) || new Response("Usher is being set up.", { status: 503 });
  }

  return {
    channel,
    async serveWebhook() {
      const { HOST, PORT } = parseEnv(listenVariables, env);
      listener ??= await listen(HOST, PORT);
      listener.serve((request) => answer(request).catch(() => new Response(null, { status: 400 })));
      return listener.origin;
    },
    messages(signal) {
      running ??= channel.run?.(closing.signal).catch((error) => host.log.warn(messageOf(error)));
      return on(arrivals, "message", { signal }) as AsyncIterable<[Inbound]>;
    },
    async close() {
      closing.abort();
      listener?.close();
      await running;
    },
  };
}
