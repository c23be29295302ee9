import type { Logger } from "../telemetry/log.ts";
import type { Store } from "./store.ts";

export async function openStore(
  where: { redisUrl?: string; dataDir: string; lock?: boolean },
  log: Pick<Logger, "info">,
): Promise<Store> {
  if (where.redisUrl) return (await import("./redis.ts")).RedisStore.open(where.redisUrl, log, where.lock);
  return new (await import("./sqlite.ts")).SqliteStore(where.dataDir, where.lock);
}
