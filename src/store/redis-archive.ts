import type { Redis } from "ioredis";
import type { JournalEntry } from "../queue/journal.ts";
import { LOG_NAMES } from "../queue/records.ts";
import { CHAT_LANES } from "../queue/rules.ts";
import { ask, serverInfo } from "./redis-connection.ts";
import { keys } from "./redis-scripts.ts";
import type { Archive, ListedChat, Risk } from "./store.ts";

const PAGE = 1000;

export class RedisArchive implements Archive {
  readonly #redis: Redis;

  constructor(redis: Redis) {
    this.#redis = redis;
  }

  async *chats(channel?: string): AsyncGenerator<ListedChat> {
    let cursor = "0";
    do {
      const pattern = channel ? `${channel}:*` : "*";
      const [next, flat] = await ask(this.#redis.zscan(keys.chats, cursor, "MATCH", pattern, "COUNT", PAGE));
      yield* listed(flat);
      cursor = next;
    } while (cursor !== "0");
  }

  async recent(skip: number, limit: number): Promise<ListedChat[]> {
    return listed(await ask(this.#redis.zrevrange(keys.chats, skip, skip + limit - 1, "WITHSCORES")));
  }

  collections(): Promise<string[]> {
    return ask(this.#redis.smembers(keys.collections));
  }

  async messageIds(chatId: string): Promise<string[]> {
    const ids = new Set<string>();
    let cursor = "0";
    do {
      const [next, flat] = await ask(this.#redis.hscan(`${keys.chat(chatId)}messages`, cursor, "COUNT", PAGE));
      for (const [index, id] of flat.entries()) if (index % 2 === 0) ids.add(id);
      cursor = next;
    } while (cursor !== "0");
    return [...ids];
  }

  async journal(chatId: string, since: number, limit: number): Promise<JournalEntry[]> {
    const [key, oldest] = [`${keys.chat(chatId)}journal`, Math.max(0, Math.floor(since))];
    const entries: JournalEntry[] = [];
    for (let newest: string | undefined = "+"; newest && entries.length < limit; ) {
      const count = Math.min(PAGE, limit - entries.length);
      const rows: [string, string[]][] = await ask(this.#redis.xrevrange(key, newest, oldest, "COUNT", count));
      entries.push(...rows.map(entryOf));
      const last = rows[PAGE - 1];
      newest = last && `(${last[0]}`;
    }
    return entries.reverse().filter(({ at }) => at >= since);
  }

  /** This also deletes open messages' old stream entries. That is safe: the `timelines` hash still has them. */
  async prune(chatId: string, before: number, limit: number): Promise<number> {
    const prefix = keys.chat(chatId);
    const rows = await ask(
      this.#redis.xrange(`${prefix}journal`, "-", Math.max(0, Math.floor(before) - 1), "COUNT", limit),
    );
    if (rows.length === 0) return 0;
    const ids = rows.map(entryOf).flatMap(({ fate, messageId }) => (fate ? [messageId] : []));
    const batch = this.#redis.multi().xdel(`${prefix}journal`, ...rows.map(([id]) => id));
    if (ids.length > 0)
      for (const key of [`${prefix}messages`, `${prefix}timelines`, keys.index]) batch.hdel(key, ...ids);
    await ask(batch.exec());
    return rows.length;
  }

  async forget(chatId: string): Promise<void> {
    const own = ["state", "inbox", "messages", "timelines", "journal", ...LOG_NAMES.map((log) => `log:${log}`)];
    const sets = [
      keys.due,
      keys.chats,
      ...CHAT_LANES.flatMap((lane) => [keys.lane(lane, "waiting"), keys.lane(lane, "running")]),
    ];
    const prefix = keys.chat(chatId);
    await ask(this.#redis.forgetChat(keys.index, JSON.stringify({ chatId, prefix, own, sets })));
  }

  async risks(): Promise<Risk[]> {
    const info = await ask(serverInfo(this.#redis));
    if (info === undefined) {
      const problem = "Redis refuses INFO to this user, so its version and settings are unknown.";
      return [
        { problem, fix: "Check with its provider that it is 6.2 or later, saves each write and evicts nothing." },
      ];
    }
    const field = (name: string): string | undefined => new RegExp(`^${name}:(.*?)\\r?$`, "m").exec(info)?.[1];
    // Hosted services often refuse CONFIG.
    const [, fsync] = (await this.#redis.config("GET", "appendfsync").catch(() => [])) as string[];
    const policy = field("maxmemory_policy");
    const risks = [
      field("aof_enabled") === "0" && {
        problem: "Redis keeps no append-only file, so its restart loses accepted messages.",
        fix: "Set `appendonly yes`.",
      },
      field("aof_enabled") === "1" &&
        fsync &&
        fsync !== "always" && {
          problem: `Redis has appendfsync ${fsync}, so a power cut can lose the last accepted messages.`,
          fix: "Set `appendfsync always`, or accept that risk.",
        },
      policy &&
        policy !== "noeviction" && {
          problem: `Redis may evict keys when it is full (${policy}).`,
          fix: "Set `maxmemory-policy noeviction`.",
        },
    ];
    return risks.filter((risk) => typeof risk === "object");
  }
}

function listed(idsAndScores: string[]): ListedChat[] {
  return idsAndScores.flatMap((chatId, index) =>
    index % 2 === 0 ? { chatId, changedAt: Number(idsAndScores[index + 1]) } : [],
  );
}

function entryOf([, [, entry = ""]]: [string, string[]]): JournalEntry {
  return JSON.parse(entry);
}
