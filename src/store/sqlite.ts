import type { JournalEntry } from "../queue/journal.ts";
import type { LogName, Logs, Message } from "../queue/records.ts";
import { emptyChat } from "../queue/state.ts";
import { nextLoopTick } from "../util/time.ts";
import { SqliteArchive } from "./sqlite-archive.ts";
import { Sql, type Value } from "./sqlite-file.ts";
import type {
  Archive,
  Commit,
  CommitResult,
  Incarnation,
  LaneState,
  Numbered,
  Range,
  Store,
  StoredChat,
} from "./store.ts";
import { upgradeChat } from "./upgrade.ts";

interface Group {
  writes: (() => unknown)[];
  results: Promise<unknown[]>;
}

export class SqliteStore implements Store {
  readonly kind = "sqlite";
  readonly exclusive = true;
  readonly location: string;
  readonly archive: Archive;
  readonly #sql: Sql;
  #group: Group | undefined;

  /** Turn `lock` off only to read, while a gateway may be running. */
  constructor(dataDir: string, lock = true) {
    this.#sql = new Sql(dataDir, lock);
    this.location = this.#sql.path;
    this.archive = new SqliteArchive(this.#sql);
  }

  async load(chatId: string): Promise<StoredChat> {
    const row = this.#sql.row<[number, string]>("SELECT version, state FROM chats WHERE id = ?", chatId);
    return row
      ? { version: row[0], state: upgradeChat(chatId, JSON.parse(row[1])) }
      : { version: 0, state: emptyChat() };
  }

  commit(commit: Commit): Promise<CommitResult> {
    return this.#inGroup(() => this.#tryCommit(commit));
  }

  /** Writes made in the same event-loop tick share one transaction, so they wait for the disk only once. */
  async #inGroup<T>(write: () => T): Promise<T> {
    this.#group ??= this.#openGroup();
    const { writes, results } = this.#group;
    const place = writes.push(write) - 1;
    return (await results)[place] as T;
  }

  #openGroup(): Group {
    const writes: Group["writes"] = [];
    const results = nextLoopTick().then(() => {
      this.#group = undefined;
      return this.#sql.transaction(() => writes.map((write) => write()));
    });
    return { writes, results };
  }

  #tryCommit(commit: Commit): CommitResult {
    const { chatId, before, state, laneLimit, laneGroups = [] } = commit;
    const [version = 0, incarnation = ""] = this.#identity(chatId) ?? [];
    if (version !== before.version || incarnation !== before.state.incarnation) return "conflict";
    if (state.lane && laneLimit !== undefined) {
      const ahead = this.#count(
        "chats WHERE lane = ? AND lane_status = 'waiting' AND lane_rank < ? AND id != ?",
        state.lane.name,
        state.lane.rank,
        chatId,
      );
      if (this.#inLane(state.lane.name, "running") + ahead >= laneLimit) return "lane-full";
    }
    for (const { lanes, limit } of laneGroups)
      if (lanes.reduce((sum, lane) => sum + this.#inLane(lane, "running"), 0) >= limit) return "lane-full";
    this.#write(commit);
    return "committed";
  }

  #write({ chatId, before, state, dueAt, changedAt, messages, journal, appends, trims, mark }: Commit): void {
    const lane = state.lane ? [state.lane.name, state.lane.status, state.lane.rank] : [null, null, null];
    this.#sql.run(
      `INSERT INTO chats VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9) ON CONFLICT (id) DO UPDATE
       SET version = ?2, due_at = ?3, lane = ?4, lane_status = ?5, lane_rank = ?6, changed_at = ?7, state = ?8,
         incarnation = ?9`,
      chatId,
      before.version + 1,
      dueAt,
      ...lane,
      changedAt ?? Date.now(),
      JSON.stringify(state),
      state.incarnation,
    );
    for (const message of messages) {
      this.#sql.run(
        "INSERT INTO messages VALUES (?1, ?2, ?3) ON CONFLICT (id) DO UPDATE SET body = ?3",
        message.id,
        chatId,
        JSON.stringify(message),
      );
    }
    for (const entry of journal) {
      const { messageId, at } = entry;
      this.#sql.run("INSERT INTO journal VALUES (NULL, ?, ?, ?, ?)", chatId, messageId, at, JSON.stringify(entry));
    }
    for (const { log, seq, entry } of appends) {
      this.#sql.run("INSERT INTO logs VALUES (?, ?, ?, ?)", chatId, log, seq, JSON.stringify(entry));
    }
    for (const trim of trims) {
      this.#sql.run("DELETE FROM logs WHERE chat_id = ? AND log = ? AND seq < ?", chatId, trim.log, trim.before);
    }
    if (mark) {
      this.#sql.run("DELETE FROM marks WHERE until <= ?", Date.now());
      this.#sql.run("REPLACE INTO marks VALUES (?, ?, ?, ?)", chatId, mark.key, Date.now() + mark.ms, mark.value);
    }
  }

  async read<L extends LogName>(chatId: string, log: L, range: Range): Promise<Numbered<Logs[L]>[]> {
    const { after = 0, before = Number.MAX_SAFE_INTEGER, limit, newest } = range;
    const rows = this.#sql.rows<[number, string]>(
      `SELECT seq, entry FROM logs WHERE chat_id = ? AND log = ? AND seq > ? AND seq < ?
       ORDER BY seq ${newest ? "DESC" : ""} LIMIT ?`,
      chatId,
      log,
      after,
      before,
      limit,
    );
    return (newest ? rows.reverse() : rows).map(([seq, entry]) => ({ seq, entry: JSON.parse(entry) }));
  }

  async messages(chatId: string, ids: readonly string[]): Promise<Message[]> {
    return ids.flatMap((id) => {
      const row = this.#sql.row<[string]>("SELECT body FROM messages WHERE id = ? AND chat_id = ?", id, chatId);
      return row ? [JSON.parse(row[0])] : [];
    });
  }

  async lookup(id: string): Promise<{ message: Message; timeline: JournalEntry[] } | undefined> {
    const row = this.#sql.row<[string]>("SELECT body FROM messages WHERE id = ?", id);
    if (!row) return undefined;
    const entries = this.#sql.rows<[string]>("SELECT entry FROM journal WHERE message_id = ? ORDER BY n", id);
    return { message: JSON.parse(row[0]), timeline: entries.map(([entry]) => JSON.parse(entry)) };
  }

  async mark(chatId: string, key: string): Promise<string | undefined> {
    const query = "SELECT value FROM marks WHERE chat_id = ? AND key = ? AND until > ?";
    return this.#sql.row<[string]>(query, chatId, key, Date.now())?.[0];
  }

  async due(time: number, limit: number): Promise<string[]> {
    return this.#sql
      .rows<[string]>("SELECT id FROM chats WHERE due_at <= ? ORDER BY due_at LIMIT ?", time, limit)
      .flat();
  }

  async lane(name: string, limit: number): Promise<LaneState> {
    const running = this.#inLane(name, "running");
    const waiting = this.#inLane(name, "waiting");
    const room = Math.min(waiting, limit - running);
    const first = "SELECT id FROM chats WHERE lane = ? AND lane_status = 'waiting' ORDER BY lane_rank LIMIT ?";
    return { running, waiting, admissible: room > 0 ? this.#sql.rows<[string]>(first, name, room).flat() : [] };
  }

  async hasWork(time: number): Promise<boolean> {
    const due = "SELECT 1 FROM chats WHERE due_at <= ?";
    const waiting = "SELECT 1 FROM chats WHERE lane IS NOT NULL AND lane_status = 'waiting'";
    return this.#sql.row(`${due} UNION ALL ${waiting} LIMIT 1`, time) !== undefined;
  }

  async record(collection: string, key: string): Promise<string | undefined> {
    return this.#record(collection, key);
  }

  async records(collection: string): Promise<[string, string][]> {
    return this.#sql.rows("SELECT key, value FROM records WHERE collection = ?", collection);
  }

  async swapRecord(
    collection: string,
    key: string,
    expected: string | undefined,
    next: string | undefined,
    owner?: Incarnation,
  ): Promise<boolean | "erased"> {
    return this.#inGroup(() => {
      if (owner && this.#identity(owner.chatId)?.[1] !== owner.incarnation) return "erased";
      if (this.#record(collection, key) !== expected) return false;
      if (next === undefined) this.#sql.run("DELETE FROM records WHERE collection = ? AND key = ?", collection, key);
      else this.#sql.run("REPLACE INTO records VALUES (?, ?, ?)", collection, key, next);
      return true;
    });
  }

  #record(collection: string, key: string): string | undefined {
    return this.#sql.row<[string]>("SELECT value FROM records WHERE collection = ? AND key = ?", collection, key)?.[0];
  }

  /** There are no other processes. */
  broadcast(): void {}
  onBroadcast(): void {}

  async ping(): Promise<void> {
    if (this.#sql.writeFailed)
      this.#sql.transaction(() => this.#sql.run("REPLACE INTO marks VALUES ('', 'ping', ?, '')", Date.now()));
    this.#sql.row("SELECT 1");
  }

  async close(): Promise<void> {
    this.#sql.close();
  }

  #identity(chatId: string): [version: number, incarnation: string] | undefined {
    return this.#sql.row("SELECT version, incarnation FROM chats WHERE id = ?", chatId);
  }

  #inLane(name: string, status: string): number {
    return this.#count("chats WHERE lane = ? AND lane_status = ?", name, status);
  }

  #count(from: string, ...values: Value[]): number {
    return this.#sql.row<[number]>(`SELECT count(*) FROM ${from}`, ...values)?.[0] ?? 0;
  }
}
