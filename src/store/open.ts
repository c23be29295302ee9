import type { Logger } from "../telemetry/log.ts";
import type { Store } from "./store.ts";

/** Turn `lock` off only to read: a gateway may then be running, and a store of an older format is not upgraded. */
export async function openStore(
  where: { redisUrl?: string; dataDir: string; lock?: boolean },
  log: Pick<Logger, "info">,
): Promise<Store> {
  if (where.redisUrl) return (await import("./redis.ts")).RedisStore.open(where.redisUrl, log, where.lock);
  return new (await import("./sqlite.ts")).SqliteStore(where.dataDir, where.lock);
}
