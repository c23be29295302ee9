/**
 * Discord's Gateway: the WebSocket that carries messages. The session is kept in the store, and its sequence number is
 * saved only after an event is stored. So a process that resumes it gets the events that were not stored.
 */
import { z } from "zod";
import type { Collection } from "../../store/collection.ts";
import type { Logger } from "../../telemetry/log.ts";
import type { Network } from "../../util/network/network.ts";
import { pause } from "../../util/time.ts";
import { SendError } from "../channel.ts";
import { type Api, temporary } from "../shared/api.ts";
import type { Outages } from "../shared/outages.ts";
import { repeat, withTimeout } from "../shared/persist.ts";
import { converse, type Socket } from "../shared/socket.ts";
import { applicationOf, snowflake } from "./api.ts";

const OP = { dispatch: 0, heartbeat: 1, identify: 2, resume: 6, reconnect: 7, invalidSession: 9, hello: 10, ack: 11 };
/** Guild messages and direct messages, with their edits and deletions. */
const INTENTS = (1 << 9) | (1 << 12);
/** Privileged: Discord refuses a bot that asks for it and has not switched it on. */
const MESSAGE_CONTENT = 1 << 15;
const INTENT_REFUSED = 4014;
const SESSION_OVER = [4003, 4007, 4009, INTENT_REFUSED];
const WRONG_TOKEN = 4004;
const FATAL = [WRONG_TOKEN, 4010, 4011, 4012, 4013];
/** Discord resets the token of a bot that uses up its 1,000 new sessions a day. */
const SPARE_SESSIONS = 20;
const WHAT = "keep its connection to Discord";
const RECONNECT_MS = 1000;

const frame = z.object({ op: z.int(), d: z.unknown().optional(), s: z.int().nullish(), t: z.string().nullish() });
const hello = z.object({ heartbeat_interval: z.number().positive() });
const ready = z.object({ session_id: z.string(), resume_gateway_url: z.url(), user: z.object({ id: snowflake }) });
const gatewayInfo = z.object({
  url: z.url(),
  session_start_limit: z.object({ remaining: z.number(), reset_after: z.number() }),
});

export interface Session {
  id: string;
  /** Where to resume. Removed if connecting to it fails; the main address can resume a session too. */
  url?: string;
  seq: number;
  /** The bot's own user id. */
  self: string;
  /** Without the Message Content Intent, a server's messages come blank unless they ping the bot. */
  readsContent?: boolean;
}

interface GatewayOptions {
  api: Api;
  network: Network;
  token: string;
  sessions: Collection<Session>;
  log: Logger;
  outages: Outages;
  /** Resolves once the event is stored or ignored. */
  onEvent(type: string, event: unknown, session: Session): Promise<void>;
}

export function stayConnected(options: GatewayOptions, signal: AbortSignal): Promise<void> {
  const retry = { what: WHAT, log: options.log, outages: options.outages, signal };
  let wasRefused = false;
  return repeat(retry, RECONNECT_MS, async () => {
    const { mayReadContent } = await withTimeout(signal, (timeout) => applicationOf(options.api, timeout));
    const code = await new Connection(options, mayReadContent && !wasRefused).run(signal);
    if (code !== INTENT_REFUSED) return;
    if (wasRefused) throw new Error(`Discord refused the bot's intents (code ${code})`);
    wasRefused = true;
    options.log.warn("Discord refused the Message Content Intent. Usher does without it until it is restarted.");
  });
}

class Connection {
  readonly #options: GatewayOptions;
  readonly #wantsContent: boolean;
  #session: Session | undefined;
  #heartbeat: NodeJS.Timeout | undefined;
  #acknowledged = true;
  #established = false;

  constructor(options: GatewayOptions, wantsContent: boolean) {
    this.#options = options;
    this.#wantsContent = wantsContent;
  }

  /** Returns the close code. */
  async run(signal: AbortSignal): Promise<number> {
    const { network, sessions, log, outages } = this.#options;
    this.#session = await sessions.get("current");
    const url = `${this.#session?.url ?? (await this.#mainUrl(signal))}?v=10&encoding=json`;
    let code: number;
    try {
      code = await converse(network, url, signal, (raw, socket) => this.#onFrame(frame.parse(raw), socket));
    } catch (error) {
      if (!this.#heartbeat && this.#session && !signal.aborted) await this.#save({ ...this.#session, url: undefined });
      throw error;
    } finally {
      clearTimeout(this.#heartbeat);
    }

    if (SESSION_OVER.includes(code)) await this.#save(undefined);
    if (FATAL.includes(code)) {
      const remedy = code === WRONG_TOKEN ? "check DISCORD_BOT_TOKEN" : "check the app's settings";
      const reason = `Discord closed the connection for good, with code ${code}; ${remedy} and restart.`;
      log.error(reason);
      outages.begin(WHAT, reason, Number.POSITIVE_INFINITY);
      await this.#save(undefined);
      while (!signal.aborted) await pause(2 ** 30, signal);
    } else if (!this.#established && code !== INTENT_REFUSED) {
      throw new Error(`Discord did not open a session (code ${code})`);
    }
    return code;
  }

  async #mainUrl(signal: AbortSignal): Promise<string> {
    const answer = await withTimeout(signal, (timeout) => this.#options.api("GET", "/gateway/bot", undefined, timeout));
    const { url, session_start_limit: limit } = gatewayInfo.parse(answer);
    if (this.#session || limit.remaining > SPARE_SESSIONS) return url;
    throw new SendError(temporary("today's allowance of sessions is nearly used up", limit.reset_after / 1000));
  }

  async #onFrame({ op, d, s, t }: z.output<typeof frame>, socket: Socket): Promise<void> {
    switch (op) {
      case OP.hello:
        return this.#onHello(hello.parse(d).heartbeat_interval, socket);
      case OP.dispatch:
        return this.#onDispatch(t ?? "", d, s, socket);
      case OP.heartbeat:
        return socket.send({ op: OP.heartbeat, d: this.#session?.seq ?? null });
      case OP.ack:
        this.#acknowledged = true;
        return;
      case OP.invalidSession:
        // `d` says whether it can still be resumed.
        if (d !== true) await this.#save(undefined);
        return socket.hangUp();
      case OP.reconnect:
        return socket.hangUp();
    }
  }

  #onHello(intervalMs: number, socket: Socket): void {
    const { token } = this.#options;
    const beat = (): void => {
      if (this.#acknowledged) socket.send({ op: OP.heartbeat, d: this.#session?.seq ?? null });
      else socket.hangUp();
      this.#acknowledged = false;
      this.#heartbeat = setTimeout(beat, intervalMs);
    };
    this.#heartbeat = setTimeout(beat, intervalMs * Math.random());
    const properties = { os: process.platform, browser: "usher", device: "usher" };
    socket.send(
      this.#session
        ? { op: OP.resume, d: { token, session_id: this.#session.id, seq: this.#session.seq } }
        : { op: OP.identify, d: { token, intents: INTENTS | (this.#wantsContent ? MESSAGE_CONTENT : 0), properties } },
    );
  }

  async #onDispatch(type: string, event: unknown, seq: number | null | undefined, socket: Socket): Promise<void> {
    const { onEvent, log } = this.#options;
    if (type === "READY") {
      const { session_id, resume_gateway_url, user } = ready.parse(event);
      this.#session = {
        id: session_id,
        url: resume_gateway_url,
        seq: 0,
        self: user.id,
        readsContent: this.#wantsContent,
      };
    }
    if (!this.#session) return;
    await onEvent(type, event, this.#session);
    if (seq) await this.#save({ ...this.#session, seq });
    if (type !== "READY" && type !== "RESUMED") return;
    this.#established = true;
    log.info(type === "READY" ? "Connected to Discord" : "Resumed the session with Discord");
    if (!this.#wantsContent || this.#session.readsContent) return;
    // A session keeps the intents that it began with. Now that it has replayed what was missed, begin another.
    await this.#save(undefined);
    socket.hangUp();
  }

  async #save(session: Session | undefined): Promise<void> {
    await this.#options.sessions.set("current", session);
    this.#session = session;
  }
}
