/** The Redis client's options, script types and errors. */
import { isIP } from "node:net";
import type { Redis, RedisOptions, Result } from "ioredis";
import { messageOf, StoreError } from "../util/errors.ts";
import { COMMIT_SCRIPT, FORGET_SCRIPT, LOAD_SCRIPT, SWAP_SCRIPT } from "./redis-scripts.ts";
import type { CommitResult } from "./store.ts";

declare module "ioredis" {
  interface RedisCommander<Context> {
    commitChat(due: string, index: string, chats: string, input: string): Result<CommitResult, Context>;
    swapRecord(
      records: string,
      collections: string,
      collection: string,
      key: string,
      expected: string,
      next: string,
      ownerState: string,
      incarnation: string,
    ): Result<number, Context>;
    forgetChat(index: string, input: string): Result<unknown, Context>;
    loadChat(state: string, inbox: string): Result<[string | null, string | null, string[]], Context>;
  }
}

/** Fail at once instead of queueing or resending: the caller must be able to answer 503 in time. */
export const OPTIONS = {
  lazyConnect: true,
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  maxRetriesPerRequest: 0,
  commandTimeout: 1500,
  connectTimeout: 3000,
  keepAlive: 10_000,
  retryStrategy: (attempt: number): number => Math.min(attempt * 100, 1000),
  scripts: {
    forgetChat: { lua: FORGET_SCRIPT, numberOfKeys: 1 },
    commitChat: { lua: COMMIT_SCRIPT, numberOfKeys: 3 },
    loadChat: { lua: LOAD_SCRIPT, numberOfKeys: 2 },
    swapRecord: { lua: SWAP_SCRIPT, numberOfKeys: 2 },
  },
} satisfies RedisOptions;

/** Hosted services route by the name in the TLS handshake, which ioredis does not send by itself. */
export function tlsOptions(url: string): Pick<RedisOptions, "tls"> {
  const { protocol, hostname } = new URL(url);
  const isName = !hostname.startsWith("[") && !isIP(hostname);
  return protocol === "rediss:" && isName ? { tls: { servername: hostname } } : {};
}

/** What INFO says, or undefined if this user may not ask. */
export function serverInfo(redis: Redis): Promise<string | undefined> {
  return redis.info().catch((error: unknown) => {
    if (messageOf(error).startsWith("NOPERM")) return undefined;
    throw error;
  });
}

/** Awaits a Redis command, and turns its failure into a `StoreError`. */
export async function ask<T>(reply: Promise<T>): Promise<T> {
  try {
    return await reply;
  } catch (error) {
    // No `cause`: ioredis attaches the command's arguments to its errors, and those are people's messages.
    const reason = messageOf(error);
    throw new StoreError(
      /enableOfflineQueue|max retries/.test(reason) ? "Redis is not connected" : `Redis failed: ${reason}`,
    );
  }
}
