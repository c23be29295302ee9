import type { Append, JournalEntry, LogName, Logs, Message } from "../queue/records.ts";
import type { ChatState } from "../queue/state.ts";
import { SetupError } from "../util/errors.ts";

/** Raise it, with a migration, whenever an older release could misread what this one writes. */
export const FORMAT_VERSION = 1;

export function checkFormat(found: number, where: string): void {
  if (found === FORMAT_VERSION) return;
  throw new SetupError(
    `${where} has format version ${found}, but this release of Usher reads version ${FORMAT_VERSION}; upgrade Usher to open it.`,
  );
}

export interface StoredChat {
  state: ChatState;
  /** 0 for a chat that has never been written. */
  version: number;
}

/** Everything that one decision changes. It is written whole or not at all. */
export interface Commit {
  chatId: string;
  /** What the decision was made from. The commit is refused if the chat has changed since. */
  before: StoredChat;
  state: ChatState;
  dueAt: number | null;
  /** Set when the state takes a lane's slot: refused unless one is left after the more urgent waiting chats. */
  laneLimit?: number;
  messages: Message[];
  journal: JournalEntry[];
  appends: Append[];
  trims: { log: LogName; before: number }[];
  /** A fingerprint to remember for a while. */
  mark?: { key: string; ms: number };
}

export type CommitResult = "committed" | "conflict" | "lane-full";

export interface Range {
  after?: number;
  limit: number;
  /** Take the last `limit` entries instead of the first. They come oldest first either way. */
  newest?: boolean;
}

export interface Numbered<T> {
  seq: number;
  entry: T;
}

export interface LaneState {
  running: number;
  waiting: number;
  /** The waiting chats for which there is a slot now, most urgent first. */
  admissible: string[];
}

export interface Risk {
  problem: string;
  fix: string;
}

/** What only the operator needs of a store: searching, exporting and erasing. No turn waits on any of it. */
export interface Archive {
  chats(changedSince: number): Promise<string[]>;
  collections(): Promise<string[]>;
  messageIds(chatId: string): Promise<string[]>;
  /** The newest `limit` entries from `since` on, oldest first. */
  journal(chatId: string, since: number, limit: number): Promise<JournalEntry[]>;
  /** Deletes some of the messages whose fate came before `before`, with their timelines. Returns `limit` if there may be more. */
  prune(chatId: string, before: number, limit: number): Promise<number>;
  forget(chatId: string): Promise<void>;
  /** Settings of the server that put accepted messages at risk. */
  risks(): Promise<Risk[]>;
}

/** Every method rejects with a `StoreError`, within two seconds, when the store is down. */
export interface Store {
  readonly kind: "sqlite" | "redis";
  /** Where it is, without credentials. */
  readonly location: string;
  /** No other process can have it open, so every lease found at start-up is dead. */
  readonly exclusive: boolean;

  readonly archive: Archive;

  load(chatId: string): Promise<StoredChat>;
  commit(commit: Commit): Promise<CommitResult>;
  read<L extends LogName>(chatId: string, log: L, range: Range): Promise<Numbered<Logs[L]>[]>;
  /** Those of `ids` that exist, in the same order. */
  messages(chatId: string, ids: readonly string[]): Promise<Message[]>;
  lookup(id: string): Promise<{ message: Message; timeline: JournalEntry[] } | undefined>;
  isMarked(chatId: string, key: string): Promise<boolean>;
  /** Chats due at or before `time`, longest overdue first. */
  due(time: number, limit: number): Promise<string[]>;
  lane(name: string, limit: number): Promise<LaneState>;

  /** Records are JSON texts in named collections; `Collection` is the way to use them. */
  record(collection: string, key: string): Promise<string | undefined>;
  records(collection: string): Promise<[key: string, json: string][]>;
  /** Writes `next` only if the record is still `expected`. `undefined` is no record. */
  swapRecord(collection: string, key: string, expected: string | undefined, next: string | undefined): Promise<boolean>;

  /** Tells the other processes, at most once. Nothing may depend on it for more than speed. */
  broadcast(note: string): void;
  onBroadcast(listener: (note: string) => void): void;

  ping(): Promise<void>;
  close(): Promise<void>;
}
