import type { JournalEntry } from "../queue/journal.ts";
import { LOG_NAMES } from "../queue/records.ts";
import { nextLoopTick } from "../util/time.ts";
import type { Sql } from "./sqlite-file.ts";
import type { Archive, ListedChat, Risk } from "./store.ts";

const PAGE = 1000;

export class SqliteArchive implements Archive {
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  async *chats(channel?: string): AsyncGenerator<ListedChat> {
    // ";" is the character after ":".
    let [after, before] = channel ? [`${channel}:`, `${channel};`] : ["", "\u{10ffff}"];
    for (let more = true; more; await nextLoopTick()) {
      const query = "SELECT id, changed_at FROM chats WHERE id > ? AND id < ? ORDER BY id LIMIT ?";
      const rows = this.#sql.rows<[string, number]>(query, after, before, PAGE);
      for (const [chatId, changedAt] of rows) yield { chatId, changedAt };
      after = rows.at(-1)?.[0] ?? after;
      more = rows.length === PAGE;
    }
  }

  async recent(skip: number, limit: number): Promise<ListedChat[]> {
    const query = "SELECT id, changed_at FROM chats ORDER BY changed_at DESC LIMIT ? OFFSET ?";
    return this.#sql.rows<[string, number]>(query, limit, skip).map(([chatId, changedAt]) => ({ chatId, changedAt }));
  }

  async collections(): Promise<string[]> {
    return this.#sql.rows<[string]>("SELECT DISTINCT collection FROM records").flat();
  }

  async messageIds(chatId: string): Promise<string[]> {
    return this.#sql.rows<[string]>("SELECT id FROM messages WHERE chat_id = ? ORDER BY rowid", chatId).flat();
  }

  async journal(chatId: string, since: number, limit: number): Promise<JournalEntry[]> {
    const query = `SELECT at, n, entry FROM journal WHERE chat_id = ? AND at >= ? AND (at, n) < (?, ?)
      ORDER BY at DESC, n DESC LIMIT ?`;
    const entries: JournalEntry[] = [];
    for (let [at, n] = [Number.MAX_SAFE_INTEGER, 0]; ; await nextLoopTick()) {
      const count = Math.min(PAGE, limit - entries.length);
      const rows = this.#sql.rows<[number, number, string]>(query, chatId, since, at, n, count);
      entries.push(...rows.map(([, , entry]) => JSON.parse(entry)));
      const last = rows[PAGE - 1];
      if (!last) return entries.reverse();
      [at, n] = last;
    }
  }

  async prune(chatId: string, before: number, limit: number): Promise<number> {
    const settled =
      "SELECT message_id FROM journal WHERE chat_id = ? AND at < ? AND entry ->> 'fate' IS NOT NULL LIMIT ?";
    const ids = this.#sql.rows<[string]>(settled, chatId, before, limit).flat();
    if (ids.length === 0) return 0;
    this.#sql.transaction(() => {
      for (const id of ids) {
        this.#sql.run("DELETE FROM messages WHERE id = ?", id);
        this.#sql.run("DELETE FROM journal WHERE message_id = ?", id);
      }
    });
    return ids.length;
  }

  async forget(chatId: string): Promise<void> {
    await this.#dropOldEntries(chatId);
    this.#sql.transaction(() => {
      this.#sql.run("DELETE FROM chats WHERE id = ?", chatId);
      for (const table of ["messages", "journal", "logs", "marks"])
        this.#sql.run(`DELETE FROM ${table} WHERE chat_id = ?`, chatId);
    });
    // SQLite zeroes the deleted pages. Empty the write-ahead log too, which still has copies of them.
    this.#sql.row("PRAGMA wal_checkpoint(TRUNCATE)");
  }

  /**
   * Deletes all but the newest page of a chat's logs, oldest first. The logs share their numbering, so if this is cut
   * short the chat has only lost its past, and no entry has lost its correction.
   */
  async #dropOldEntries(chatId: string): Promise<void> {
    const [seq = 0] = this.#sql.row<[number]>("SELECT state ->> 'seq' FROM chats WHERE id = ?", chatId) ?? [];
    for (let before = PAGE; before < seq - PAGE; before += PAGE) {
      this.#sql.transaction(() => {
        for (const log of LOG_NAMES)
          this.#sql.run("DELETE FROM logs WHERE chat_id = ? AND log = ? AND seq < ?", chatId, log, before);
      });
      await nextLoopTick();
    }
  }

  async risks(): Promise<Risk[]> {
    return [];
  }
}
