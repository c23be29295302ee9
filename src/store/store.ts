import type { JournalEntry } from "../queue/journal.ts";
import type { Append, LogName, Logs, Message } from "../queue/records.ts";
import type { LaneGroup } from "../queue/rules.ts";
import type { ChatState } from "../queue/state.ts";
import { SetupError } from "../util/errors.ts";

/** Raise it, with a migration, whenever an older release could misread what this one writes. */
export const FORMAT_VERSION = 2;

export function checkFormat(found: number, where: string): void {
  if (found >= 1 && found <= FORMAT_VERSION) return;
  throw new SetupError(
    `${where} has format version ${found}, but this release of Usher reads version ${FORMAT_VERSION}; upgrade Usher to open it.`,
  );
}

export interface StoredChat {
  state: ChatState;
  /** 0 for a chat that has never been written. */
  version: number;
  /** It is stored in an older format than `state` has. */
  upgraded?: boolean;
}

/** A chat, as long as it is not erased. */
export interface Incarnation {
  chatId: string;
  incarnation: string;
}

/** Everything that one decision changes. It is written whole or not at all. */
export interface Commit {
  chatId: string;
  /** The chat as it was loaded. The commit is refused if the chat has changed since, or been erased. */
  before: StoredChat;
  state: ChatState;
  dueAt: number | null;
  /** When the chat last changed, if not now, as for one that is imported. */
  changedAt?: number;
  /** Set when the chat takes a lane slot. Refused if running and more urgent waiting chats already fill the lane. */
  laneLimit?: number;
  /** It is also refused if one of these is full. */
  laneGroups?: readonly LaneGroup[];
  messages: Message[];
  journal: JournalEntry[];
  appends: Append[];
  trims: { log: LogName; before: number }[];
  /** A value that `mark` will return for the next `ms`. It is how a repeated event is recognised. */
  mark?: { key: string; value: string; ms: number };
}

export type CommitResult = "committed" | "conflict" | "lane-full";

export interface Range {
  after?: number;
  before?: number;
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

/** How processes that share a store know that the others are alive. A lease ends by itself unless it is renewed. */
export interface ProcessLeases {
  begin(id: string, ms: number): Promise<void>;
  /** False if it has ended, and then it stays so. */
  renew(id: string, ms: number): Promise<boolean>;
  isLive(id: string): Promise<boolean>;
  end(id: string): Promise<void>;
}

export interface Risk {
  problem: string;
  fix: string;
}

export interface ListedChat {
  chatId: string;
  changedAt: number;
}

/**
 * The operator's side of a store: searching, exporting and erasing. Turns do not use it. Whatever may be large is done
 * a page at a time, so that other chats go on meanwhile.
 */
export interface Archive {
  /** Every chat, or those of one channel, in no set order. One may come twice. */
  chats(channel?: string): AsyncIterable<ListedChat>;
  /** A page of the chats, from the one that changed last. */
  recent(skip: number, limit: number): Promise<ListedChat[]>;
  collections(): Promise<string[]>;
  messageIds(chatId: string): Promise<string[]>;
  /** The newest `limit` entries from `since` on, oldest first. */
  journal(chatId: string, since: number, limit: number): Promise<JournalEntry[]>;
  /** Deletes a batch of messages settled before `before`, with their journal. Returns `limit` if more may remain. */
  prune(chatId: string, before: number, limit: number): Promise<number>;
  /** Deletes the whole chat. Prune its messages first if it may have many. */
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
  /** An exclusive store has none. */
  readonly leases?: ProcessLeases;

  readonly archive: Archive;

  load(chatId: string): Promise<StoredChat>;
  commit(commit: Commit): Promise<CommitResult>;
  read<L extends LogName>(chatId: string, log: L, range: Range): Promise<Numbered<Logs[L]>[]>;
  /** The messages with these ids, in the same order. Unknown ids are skipped. */
  messages(chatId: string, ids: readonly string[]): Promise<Message[]>;
  lookup(id: string): Promise<{ message: Message; timeline: JournalEntry[] } | undefined>;
  mark(chatId: string, key: string): Promise<string | undefined>;
  /** Chats due at or before `time`, longest overdue first. */
  due(time: number, limit: number): Promise<string[]>;
  lane(name: string, limit: number): Promise<LaneState>;
  /** Whether any chat is due at or before `time`, or waits for a lane. It is cheap, since an idle gateway asks it. */
  hasWork(time: number): Promise<boolean>;

  /** Records are JSON texts in named collections; `Collection` is the way to use them. */
  record(collection: string, key: string): Promise<string | undefined>;
  records(collection: string): Promise<[key: string, json: string][]>;
  /** Writes `next` only if the record is still `expected`, and `owner` has not been erased. `undefined` is no record. */
  swapRecord(
    collection: string,
    key: string,
    expected: string | undefined,
    next: string | undefined,
    owner?: Incarnation,
  ): Promise<boolean | "erased">;

  /** Sends a signal to the other processes. It may be lost, so use it only to speed things up. */
  broadcast(signal: string): void;
  onBroadcast(listener: (signal: string) => void): void;

  ping(): Promise<void>;
  close(): Promise<void>;
}
