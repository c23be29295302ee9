import { Redis } from "ioredis";
import type { JournalEntry } from "../queue/journal.ts";
import { score } from "../queue/priority.ts";
import type { LogName, Logs, Message } from "../queue/records.ts";
import { CHAT_LANES } from "../queue/rules.ts";
import { emptyChat, type Item } from "../queue/state.ts";
import type { Logger } from "../telemetry/log.ts";
import { messageOf, SetupError } from "../util/errors.ts";
import { RedisArchive } from "./redis-archive.ts";
import { ask, OPTIONS, serverInfo, tlsOptions } from "./redis-connection.ts";
import { type CommitScriptInput, keys } from "./redis-scripts.ts";
import type { Incarnation } from "./store.ts";
import {
  type Archive,
  type Commit,
  type CommitResult,
  checkFormat,
  FORMAT_VERSION,
  type LaneState,
  type Numbered,
  type ProcessLeases,
  type Range,
  type Store,
  type StoredChat,
} from "./store.ts";
import { upgradeChat } from "./upgrade.ts";

export class RedisStore implements Store {
  readonly kind = "redis";
  readonly exclusive = false;
  readonly location: string;
  readonly archive: Archive;
  readonly #redis: Redis;
  readonly #subscriber: Redis;
  /** All databases of a Redis server share pub/sub, so the topic includes the database's number. */
  readonly #topic: string;

  readonly leases: ProcessLeases = {
    begin: async (id, ms) => void (await ask(this.#redis.set(keys.lease(id), "", "PX", ms))),
    renew: async (id, ms) => (await ask(this.#redis.pexpire(keys.lease(id), ms))) === 1,
    isLive: async (id) => (await ask(this.#redis.exists(keys.lease(id)))) === 1,
    end: async (id) => void (await ask(this.#redis.del(keys.lease(id)))),
  };

  private constructor(url: string) {
    const { protocol, host, pathname } = new URL(url);
    this.location = `${protocol}//${host}${pathname}`;
    this.#redis = new Redis(url, { ...OPTIONS, ...tlsOptions(url) });
    this.archive = new RedisArchive(this.#redis);
    this.#subscriber = this.#redis.duplicate();
    this.#topic = `usher:signals:${this.#redis.options.db ?? 0}`;
  }

  /** Turn `upgrade` off only to read, while gateways of an older release may be running. */
  static async open(url: string, log: Pick<Logger, "info">, upgrade = true): Promise<RedisStore> {
    const store = new RedisStore(url);
    let lastError: Error | undefined;
    store.#subscriber.on("error", () => {});
    store.#redis.on("error", (error: Error) => {
      lastError = error;
    });
    try {
      await Promise.all([store.#redis.connect(), store.#subscriber.connect()]);
      if (lastError) throw lastError;
      await store.#check(upgrade);
      await store.#subscriber.subscribe(store.#topic);
    } catch (error) {
      await store.close();
      if (error instanceof SetupError) throw error;
      throw new SetupError(`Cannot use the Redis in REDIS_URL (${store.location}): ${messageOf(lastError ?? error)}.`);
    }
    store.#redis.on("ready", () => log.info("Redis is back"));
    return store;
  }

  async #check(upgrade: boolean): Promise<void> {
    const info = await serverInfo(this.#redis);
    const [, major = "0", minor = "0"] = /redis_version:(\d+)\.(\d+)/.exec(info ?? "") ?? [];
    if (info !== undefined && Number(major) * 100 + Number(minor) < 602)
      throw new Error(`it is version ${major}.${minor}, and 6.2 is needed`);
    await this.#redis.setnx(keys.format, FORMAT_VERSION);
    const format = Number(await this.#redis.get(keys.format));
    checkFormat(format, this.location);
    if (upgrade && format < FORMAT_VERSION) await this.#redis.set(keys.format, FORMAT_VERSION);
  }

  async load(chatId: string): Promise<StoredChat> {
    const prefix = keys.chat(chatId);
    const [version, state, items] = await ask(this.#redis.loadChat(`${prefix}state`, `${prefix}inbox`));
    if (!state) return { version: 0, state: emptyChat() };
    const inbox = items.map((item): Item => JSON.parse(item)).sort((a, b) => a.seq - b.seq);
    const stored = { ...JSON.parse(state), inbox };
    const current = upgradeChat(chatId, stored);
    return { version: Number(version), state: current, ...(current !== stored && { upgraded: true }) };
  }

  commit(commit: Commit): Promise<CommitResult> {
    return ask(this.#redis.commitChat(keys.due, keys.index, keys.chats, JSON.stringify(scriptInput(commit))));
  }

  async read<L extends LogName>(chatId: string, log: L, range: Range): Promise<Numbered<Logs[L]>[]> {
    const { after = 0, before, limit, newest } = range;
    const last = before === undefined ? "+" : before - 1;
    const key = `${keys.chat(chatId)}log:${log}`;
    const rows = newest
      ? (await ask(this.#redis.xrevrange(key, last, after + 1, "COUNT", limit))).reverse()
      : await ask(this.#redis.xrange(key, after + 1, last, "COUNT", limit));
    return rows.map(([id, [, entry = ""]]) => ({ seq: Number.parseInt(id, 10), entry: JSON.parse(entry) }));
  }

  async messages(chatId: string, ids: readonly string[]): Promise<Message[]> {
    if (ids.length === 0) return [];
    const bodies = await ask(this.#redis.hmget(`${keys.chat(chatId)}messages`, ...ids));
    return bodies.flatMap((body) => (body ? [JSON.parse(body)] : []));
  }

  async lookup(id: string): Promise<{ message: Message; timeline: JournalEntry[] } | undefined> {
    const chatId = await ask(this.#redis.hget(keys.index, id));
    if (!chatId) return undefined;
    const [[message], lines] = await Promise.all([
      this.messages(chatId, [id]),
      ask(this.#redis.hget(`${keys.chat(chatId)}timelines`, id)),
    ]);
    const entries = (lines ?? "").split("\n").filter(Boolean);
    return message && { message, timeline: entries.map((entry) => JSON.parse(entry)) };
  }

  async mark(chatId: string, key: string): Promise<string | undefined> {
    return (await ask(this.#redis.get(`${keys.chat(chatId)}mark:${key}`))) ?? undefined;
  }

  due(time: number, limit: number): Promise<string[]> {
    return ask(this.#redis.zrangebyscore(keys.due, "-inf", time, "LIMIT", 0, limit));
  }

  async lane(name: string, limit: number): Promise<LaneState> {
    const [running, waiting, first] = await ask(
      Promise.all([
        this.#redis.zcard(keys.lane(name, "running")),
        this.#redis.zcard(keys.lane(name, "waiting")),
        this.#redis.zrangebyscore(keys.lane(name, "waiting"), "-inf", "+inf", "LIMIT", 0, limit),
      ]),
    );
    return { running, waiting, admissible: first.slice(0, Math.max(0, limit - running)) };
  }

  async hasWork(time: number): Promise<boolean> {
    // Every chat with open work has a due time, so an idle store costs one command.
    const [, firstDue] = (
      await ask(this.#redis.zrangebyscore(keys.due, "-inf", "+inf", "WITHSCORES", "LIMIT", 0, 1))
    ).flat();
    if (firstDue === undefined) return false;
    // Redis deletes a sorted set when it becomes empty.
    const queues = CHAT_LANES.map((name) => keys.lane(name, "waiting"));
    return Number(firstDue) <= time || (await ask(this.#redis.exists(queues))) > 0;
  }

  async record(collection: string, key: string): Promise<string | undefined> {
    return (await ask(this.#redis.hget(keys.records(collection), key))) ?? undefined;
  }

  async records(collection: string): Promise<[string, string][]> {
    return Object.entries(await ask(this.#redis.hgetall(keys.records(collection))));
  }

  async swapRecord(
    collection: string,
    key: string,
    expected = "",
    next = "",
    owner?: Incarnation,
  ): Promise<boolean | "erased"> {
    const guard = [owner ? `${keys.chat(owner.chatId)}state` : "", owner?.incarnation ?? ""] as const;
    const records = keys.records(collection);
    const result = await ask(
      this.#redis.swapRecord(records, keys.collections, collection, key, expected, next, ...guard),
    );
    return result === -1 ? "erased" : result === 1;
  }

  broadcast(signal: string): void {
    this.#redis.publish(this.#topic, signal).catch(() => {});
  }

  onBroadcast(listener: (signal: string) => void): void {
    this.#subscriber.on("message", (_topic: string, signal: string) => listener(signal));
  }

  /** Uses a write, because a Redis that is out of memory or disk, or has become a replica, still answers PING. */
  async ping(): Promise<void> {
    await ask(this.#redis.setnx(keys.format, FORMAT_VERSION));
  }

  async close(): Promise<void> {
    this.#subscriber.disconnect();
    this.#redis.disconnect();
  }
}

function scriptInput(commit: Commit): CommitScriptInput {
  const { chatId, before, state, dueAt, changedAt = Date.now(), laneLimit, laneGroups = [], mark, ...writes } = commit;
  const { inbox, ...rest } = state;
  // Upgraded items are no longer written as they are stored, so such an inbox is replaced whole.
  const had = new Set(before.upgraded ? [] : before.state.inbox.map((item) => JSON.stringify(item)));
  const has = new Map(inbox.map((item) => [JSON.stringify(item), item]));
  const { lane } = state;
  return {
    chatId,
    prefix: keys.chat(chatId),
    version: String(before.version),
    incarnation: { before: before.state.incarnation, after: state.incarnation },
    changedAt: String(changedAt),
    state: JSON.stringify(rest),
    dueAt: dueAt?.toString(),
    leave: before.state.lane ? keys.lane(before.state.lane.name, before.state.lane.status) : undefined,
    lane: lane
      ? {
          key: keys.lane(lane.name, lane.status),
          running: keys.lane(lane.name, "running"),
          waiting: keys.lane(lane.name, "waiting"),
          rank: String(lane.rank),
          limit: laneLimit,
        }
      : undefined,
    groups: laneGroups.map(({ lanes, limit }) => ({ running: lanes.map((name) => keys.lane(name, "running")), limit })),
    inboxClear: before.upgraded,
    inboxRemove: [...had].filter((json) => !has.has(json)),
    inboxAdd: [...has].filter(([json]) => !had.has(json)).map(([json, item]) => [String(score(item)), json]),
    messages: writes.messages.map((message) => [message.id, JSON.stringify(message)]),
    journal: writes.journal.map((entry) => [entry.messageId, JSON.stringify(entry)]),
    appends: writes.appends.map(({ log, seq, entry }) => [log, String(seq), JSON.stringify(entry)]),
    trims: writes.trims.map(({ log, before }) => [log, String(before)]),
    mark: mark && [mark.key, mark.value, String(mark.ms)],
  };
}
