import type Database from "libsql";
import { messageOf, StoreError } from "../errors.ts";
import type { JournalEntry, LogName, Logs, Message } from "../queue/records.ts";
import { emptyChat } from "../queue/state.ts";
import { openSqliteFile, type SqliteFile } from "./sqlite-file.ts";
import type { Commit, CommitResult, LaneState, Numbered, Range, Store, StoredChat } from "./store.ts";

type Value = string | number | null;

export class SqliteStore implements Store {
  readonly kind = "sqlite";
  readonly exclusive = true;
  readonly location: string;
  readonly #file: SqliteFile;
  readonly #statements = new Map<string, Database.Statement>();
  /** A full disk still reads, so readiness goes by the last write. */
  #writeFailed = false;

  constructor(dataDir: string) {
    this.#file = openSqliteFile(dataDir);
    this.location = this.#file.path;
  }

  async load(chatId: string): Promise<StoredChat> {
    const row = this.#row<[number, string]>("SELECT version, state FROM chats WHERE id = ?", chatId);
    return row ? { version: row[0], state: JSON.parse(row[1]) } : { version: 0, state: emptyChat() };
  }

  async commit(commit: Commit): Promise<CommitResult> {
    const { chatId, before, state, laneLimit } = commit;
    return this.#transaction(() => {
      const [version = 0] = this.#row<[number]>("SELECT version FROM chats WHERE id = ?", chatId) ?? [];
      if (version !== before.version) return "conflict";
      if (state.lane && laneLimit !== undefined) {
        const ahead = this.#count(
          "chats WHERE lane = ? AND lane_status = 'waiting' AND lane_rank < ? AND id != ?",
          state.lane.name,
          state.lane.rank,
          chatId,
        );
        if (this.#inLane(state.lane.name, "running") + ahead >= laneLimit) return "lane-full";
      }
      this.#write(commit);
      return "committed";
    });
  }

  #write({ chatId, before, state, dueAt, messages, journal, appends, trims, mark }: Commit): void {
    const lane = state.lane ? [state.lane.name, state.lane.status, state.lane.rank] : [null, null, null];
    this.#run(
      `INSERT INTO chats VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (id) DO UPDATE
       SET version = ?2, due_at = ?3, lane = ?4, lane_status = ?5, lane_rank = ?6, state = ?7`,
      chatId,
      before.version + 1,
      dueAt,
      ...lane,
      JSON.stringify(state),
    );
    for (const message of messages) {
      this.#run("INSERT INTO messages VALUES (?, ?, ?)", message.id, chatId, JSON.stringify(message));
    }
    for (const entry of journal) {
      this.#run("INSERT INTO journal VALUES (NULL, ?, ?, ?)", chatId, entry.messageId, JSON.stringify(entry));
    }
    for (const { log, seq, entry } of appends) {
      this.#run("INSERT INTO logs VALUES (?, ?, ?, ?)", chatId, log, seq, JSON.stringify(entry));
    }
    for (const trim of trims) {
      this.#run("DELETE FROM logs WHERE chat_id = ? AND log = ? AND seq < ?", chatId, trim.log, trim.before);
    }
    if (mark) {
      this.#run("DELETE FROM marks WHERE until <= ?", Date.now());
      this.#run("REPLACE INTO marks VALUES (?, ?, ?)", chatId, mark.key, Date.now() + mark.ms);
    }
  }

  async read<L extends LogName>(chatId: string, log: L, range: Range): Promise<Numbered<Logs[L]>[]> {
    const { after = 0, limit, newest } = range;
    const rows = this.#rows<[number, string]>(
      `SELECT seq, entry FROM logs WHERE chat_id = ? AND log = ? AND seq > ? ORDER BY seq ${newest ? "DESC" : ""} LIMIT ?`,
      chatId,
      log,
      after,
      limit,
    );
    return (newest ? rows.reverse() : rows).map(([seq, entry]) => ({ seq, entry: JSON.parse(entry) }));
  }

  async messages(chatId: string, ids: readonly string[]): Promise<Message[]> {
    return ids.flatMap((id) => {
      const row = this.#row<[string]>("SELECT body FROM messages WHERE id = ? AND chat_id = ?", id, chatId);
      return row ? [JSON.parse(row[0])] : [];
    });
  }

  async lookup(id: string): Promise<{ message: Message; timeline: JournalEntry[] } | undefined> {
    const row = this.#row<[string]>("SELECT body FROM messages WHERE id = ?", id);
    if (!row) return undefined;
    const entries = this.#rows<[string]>("SELECT entry FROM journal WHERE message_id = ? ORDER BY n", id);
    return { message: JSON.parse(row[0]), timeline: entries.map(([entry]) => JSON.parse(entry)) };
  }

  async isMarked(chatId: string, key: string): Promise<boolean> {
    return this.#count("marks WHERE chat_id = ? AND key = ? AND until > ?", chatId, key, Date.now()) > 0;
  }

  async due(time: number, limit: number): Promise<string[]> {
    return this.#rows<[string]>("SELECT id FROM chats WHERE due_at <= ? ORDER BY due_at LIMIT ?", time, limit).flat();
  }

  async lane(name: string, limit: number): Promise<LaneState> {
    const running = this.#inLane(name, "running");
    const waiting = this.#inLane(name, "waiting");
    const room = Math.min(waiting, limit - running);
    const first = "SELECT id FROM chats WHERE lane = ? AND lane_status = 'waiting' ORDER BY lane_rank LIMIT ?";
    return { running, waiting, admissible: room > 0 ? this.#rows<[string]>(first, name, room).flat() : [] };
  }

  async record(collection: string, key: string): Promise<string | undefined> {
    return this.#record(collection, key);
  }

  async records(collection: string): Promise<[string, string][]> {
    return this.#rows("SELECT key, value FROM records WHERE collection = ?", collection);
  }

  async swapRecord(
    collection: string,
    key: string,
    expected: string | undefined,
    next: string | undefined,
  ): Promise<boolean> {
    return this.#transaction(() => {
      if (this.#record(collection, key) !== expected) return false;
      if (next === undefined) this.#run("DELETE FROM records WHERE collection = ? AND key = ?", collection, key);
      else this.#run("REPLACE INTO records VALUES (?, ?, ?)", collection, key, next);
      return true;
    });
  }

  #record(collection: string, key: string): string | undefined {
    return this.#row<[string]>("SELECT value FROM records WHERE collection = ? AND key = ?", collection, key)?.[0];
  }

  /** There are no other processes. */
  broadcast(): void {}
  onBroadcast(): void {}

  async ping(): Promise<void> {
    if (this.#writeFailed) this.#transaction(() => this.#run("REPLACE INTO marks VALUES ('', 'ping', ?)", Date.now()));
    this.#row("SELECT 1");
  }

  async close(): Promise<void> {
    this.#statements.clear();
    this.#file.close();
  }

  #inLane(name: string, status: string): number {
    return this.#count("chats WHERE lane = ? AND lane_status = ?", name, status);
  }

  #count(from: string, ...values: Value[]): number {
    return this.#row<[number]>(`SELECT count(*) FROM ${from}`, ...values)?.[0] ?? 0;
  }

  #transaction<T>(work: () => T): T {
    try {
      this.#run("BEGIN IMMEDIATE");
      const result = work();
      this.#run("COMMIT");
      this.#writeFailed = false;
      return result;
    } catch (error) {
      this.#writeFailed = true;
      if (this.#file.db.open && this.#file.db.inTransaction) this.#run("ROLLBACK");
      throw error;
    }
  }

  #run(sql: string, ...values: Value[]): void {
    this.#use(sql, (statement) => statement.run(values));
  }

  #row<Row extends Value[]>(sql: string, ...values: Value[]): Row | undefined {
    return this.#use(sql, (statement) => statement.get(values) as Row | undefined);
  }

  #rows<Row extends Value[]>(sql: string, ...values: Value[]): Row[] {
    return this.#use(sql, (statement) => statement.all(values) as Row[]);
  }

  #use<T>(sql: string, work: (statement: Database.Statement) => T): T {
    try {
      if (!this.#file.db.open) throw new Error("it is closed");
      let statement = this.#statements.get(sql);
      if (!statement) {
        statement = this.#file.db.prepare(sql);
        if (statement.reader) statement.raw();
        this.#statements.set(sql, statement);
      }
      return work(statement);
    } catch (error) {
      throw new StoreError(`SQLite failed: ${messageOf(error)}`, { cause: error });
    }
  }
}
