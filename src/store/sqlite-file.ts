/** The SQLite file: its schema, its lock, and statements on it. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import Database from "libsql";
import { messageOf, SetupError, StoreError } from "../util/errors.ts";
import { checkFormat, FORMAT_VERSION } from "./store.ts";

const FORMAT_1 = `
  CREATE TABLE chats (
    id TEXT PRIMARY KEY, version INTEGER NOT NULL, due_at INTEGER,
    lane TEXT, lane_status TEXT, lane_rank INTEGER, changed_at INTEGER NOT NULL, state TEXT NOT NULL
  );
  CREATE INDEX chats_due ON chats (due_at) WHERE due_at IS NOT NULL;
  CREATE INDEX chats_lane ON chats (lane, lane_status, lane_rank) WHERE lane IS NOT NULL;

  CREATE TABLE messages (id TEXT PRIMARY KEY, chat_id TEXT NOT NULL, body TEXT NOT NULL);
  CREATE INDEX messages_chat ON messages (chat_id);

  CREATE TABLE journal (
    n INTEGER PRIMARY KEY, chat_id TEXT NOT NULL, message_id TEXT NOT NULL, at INTEGER NOT NULL, entry TEXT NOT NULL
  );
  CREATE INDEX journal_chat ON journal (chat_id, at);
  CREATE INDEX journal_message ON journal (message_id);

  CREATE TABLE logs (
    chat_id TEXT NOT NULL, log TEXT NOT NULL, seq INTEGER NOT NULL, entry TEXT NOT NULL,
    PRIMARY KEY (chat_id, log, seq)
  );

  CREATE TABLE records (collection TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (collection, key));

  CREATE TABLE marks (chat_id TEXT NOT NULL, key TEXT NOT NULL, until INTEGER NOT NULL, PRIMARY KEY (chat_id, key));
  CREATE INDEX marks_until ON marks (until);
`;

const FORMAT_2 = `
  ALTER TABLE chats ADD COLUMN incarnation TEXT NOT NULL DEFAULT '';
  ALTER TABLE marks ADD COLUMN value TEXT NOT NULL DEFAULT '';
`;

/** Each takes the file from one format to the next. A new file goes through them all. */
const MIGRATIONS = [FORMAT_1, FORMAT_2];

/** An index changes nothing that a reader sees, so it needs no new format. */
const INDEXES = "CREATE INDEX IF NOT EXISTS chats_changed ON chats (changed_at)";

const SETTINGS = ["journal_mode = WAL", "synchronous = FULL", "secure_delete = ON"];

export type Value = string | number | null;

export class Sql {
  readonly path: string;
  /** Reads still work on a full disk, so `ping` uses this to know that it must try a write. */
  writeFailed = false;
  readonly #db: Database.Database;
  readonly #unlock: (() => void) | undefined;
  readonly #statements = new Map<string, Database.Statement>();

  constructor(dataDir: string, lock: boolean) {
    this.path = join(dataDir, "usher.db");
    this.#unlock = lock ? lockFolder(dataDir) : undefined;
    try {
      this.#db = new Database(this.path, { timeout: 1000 });
      const [format = 0] = this.row<[number]>("PRAGMA user_version") ?? [];
      if (format !== 0) checkFormat(format, this.path);
      for (const setting of SETTINGS) this.#db.exec(`PRAGMA ${setting}`);
      // Without the lock this is only a reader, and an older gateway may be using the file.
      if (format === 0 || (lock && format < FORMAT_VERSION))
        this.#db.exec(`BEGIN; ${MIGRATIONS.slice(format).join("")} PRAGMA user_version = ${FORMAT_VERSION}; COMMIT;`);
      if (lock) this.#db.exec(INDEXES);
    } catch (error) {
      this.#unlock?.();
      throw error instanceof SetupError ? error : new SetupError(`Cannot open ${this.path}: ${messageOf(error)}.`);
    }
  }

  transaction<T>(work: () => T): T {
    try {
      this.run("BEGIN IMMEDIATE");
      const result = work();
      this.run("COMMIT");
      this.writeFailed = false;
      return result;
    } catch (error) {
      this.writeFailed = true;
      if (this.#db.open && this.#db.inTransaction) this.run("ROLLBACK");
      throw error;
    }
  }

  run(sql: string, ...values: Value[]): void {
    this.#use(sql, (statement) => statement.run(values));
  }

  row<Row extends Value[]>(sql: string, ...values: Value[]): Row | undefined {
    return this.#use(sql, (statement) => statement.get(values) as Row | undefined);
  }

  rows<Row extends Value[]>(sql: string, ...values: Value[]): Row[] {
    return this.#use(sql, (statement) => statement.all(values) as Row[]);
  }

  close(): void {
    if (!this.#db.open) return;
    this.#statements.clear();
    this.#db.close();
    this.#unlock?.();
  }

  #use<T>(sql: string, work: (statement: Database.Statement) => T): T {
    try {
      if (!this.#db.open) throw new Error("it is closed");
      let statement = this.#statements.get(sql);
      if (!statement) {
        statement = this.#db.prepare(sql);
        if (statement.reader) statement.raw();
        this.#statements.set(sql, statement);
      }
      return work(statement);
    } catch (error) {
      throw new StoreError(`SQLite failed: ${messageOf(error)}`, { cause: error });
    }
  }
}

class FolderInUse extends SetupError {}

/** Whether a gateway, or an import, is using this data folder. */
export function isInUse(dataDir: string): boolean {
  try {
    if (existsSync(join(dataDir, "usher.lock"))) lockFolder(dataDir)();
    return false;
  } catch (error) {
    return error instanceof FolderInUse;
  }
}

/**
 * The operating system drops this lock when the process dies, however it dies.
 * It is on a file of its own so that backup tools can still read the database.
 */
function lockFolder(dataDir: string): () => void {
  let lock: Database.Database | undefined;
  try {
    lock = new Database(join(dataDir, "usher.lock"));
    lock.exec("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;");
    return () => void lock?.close();
  } catch (error) {
    lock?.close();
    if (!/locked|busy/i.test(messageOf(error)))
      throw new SetupError(`Cannot write to ${dataDir}: ${messageOf(error)}.`);
    throw new FolderInUse(
      `Another Usher process is using ${dataDir}; stop it, or set USHER_DATA_DIR, or share a store with REDIS_URL.`,
    );
  }
}
