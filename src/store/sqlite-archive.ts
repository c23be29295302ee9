import type { JournalEntry } from "../queue/journal.ts";
import type { Sql } from "./sqlite-file.ts";
import type { Archive, Risk } from "./store.ts";

export class SqliteArchive implements Archive {
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  async chats(changedSince: number): Promise<string[]> {
    return this.#sql.rows<[string]>("SELECT id FROM chats WHERE changed_at >= ?", changedSince).flat();
  }

  async recent(skip: number, limit: number): Promise<{ chatId: string; changedAt: number }[]> {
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
    const query = "SELECT entry FROM journal WHERE chat_id = ? AND at >= ? ORDER BY at DESC, n DESC LIMIT ?";
    return this.#sql
      .rows<[string]>(query, chatId, since, limit)
      .reverse()
      .map(([entry]) => JSON.parse(entry));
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
    this.#sql.transaction(() => {
      this.#sql.run("DELETE FROM chats WHERE id = ?", chatId);
      for (const table of ["messages", "journal", "logs", "marks"])
        this.#sql.run(`DELETE FROM ${table} WHERE chat_id = ?`, chatId);
    });
    // SQLite zeroes the deleted pages. Empty the write-ahead log too, which still has copies of them.
    this.#sql.row("PRAGMA wal_checkpoint(TRUNCATE)");
  }

  async risks(): Promise<Risk[]> {
    return [];
  }
}
