/** Opening the SQLite file: its lock, its settings and its schema. */
import { join } from "node:path";
import Database from "libsql";
import { messageOf, SetupError } from "../errors.ts";
import { checkFormat, FORMAT_VERSION } from "./store.ts";

const SCHEMA = `
  CREATE TABLE chats (
    id TEXT PRIMARY KEY, version INTEGER NOT NULL, due_at INTEGER,
    lane TEXT, lane_status TEXT, lane_rank INTEGER, state TEXT NOT NULL
  );
  CREATE INDEX chats_due ON chats (due_at) WHERE due_at IS NOT NULL;
  CREATE INDEX chats_lane ON chats (lane, lane_status, lane_rank) WHERE lane IS NOT NULL;

  CREATE TABLE messages (id TEXT PRIMARY KEY, chat_id TEXT NOT NULL, body TEXT NOT NULL);

  CREATE TABLE journal (n INTEGER PRIMARY KEY, chat_id TEXT NOT NULL, message_id TEXT NOT NULL, entry TEXT NOT NULL);
  CREATE INDEX journal_message ON journal (message_id);

  CREATE TABLE logs (
    chat_id TEXT NOT NULL, log TEXT NOT NULL, seq INTEGER NOT NULL, entry TEXT NOT NULL,
    PRIMARY KEY (chat_id, log, seq)
  );

  CREATE TABLE records (collection TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (collection, key));

  CREATE TABLE marks (chat_id TEXT NOT NULL, key TEXT NOT NULL, until INTEGER NOT NULL, PRIMARY KEY (chat_id, key));
  CREATE INDEX marks_until ON marks (until);
`;

export interface SqliteFile {
  db: Database.Database;
  path: string;
  close(): void;
}

export function openSqliteFile(dataDir: string): SqliteFile {
  const path = join(dataDir, "usher.db");
  const unlock = lockFolder(dataDir);
  try {
    const db = new Database(path);
    const [format] = db.prepare("PRAGMA user_version").raw().get() as [number];
    if (format !== 0) checkFormat(format, path);
    db.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA busy_timeout = 1000;");
    if (format === 0) db.exec(`BEGIN; ${SCHEMA} PRAGMA user_version = ${FORMAT_VERSION}; COMMIT;`);
    const close = (): void => {
      db.close();
      unlock();
    };
    return { db, path, close };
  } catch (error) {
    unlock();
    throw error instanceof SetupError ? error : new SetupError(`Cannot open ${path}: ${messageOf(error)}.`);
  }
}

/**
 * The operating system drops this lock when the process dies, however it dies.
 * It is on a file of its own so that backup tools can still read the database.
 */
function lockFolder(dataDir: string): () => void {
  try {
    const lock = new Database(join(dataDir, "usher.lock"));
    lock.exec("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;");
    return () => void lock.close();
  } catch (error) {
    throw new SetupError(
      /locked|busy/i.test(messageOf(error))
        ? `Another Usher process is using ${dataDir}; stop it, or set USHER_DATA_DIR, or share a store with REDIS_URL.`
        : `Cannot write to ${dataDir}: ${messageOf(error)}.`,
    );
  }
}
