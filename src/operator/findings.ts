import { z } from "zod";
import type { Store } from "../store/store.ts";
import { messageOf } from "../util/errors.ts";

export const findingSchema = z.object({
  layer: z.enum([
    "gateway",
    "config",
    "store",
    "engine",
    "model",
    "tools",
    "channels",
    "queue",
    "interruptibility",
    "heartbeat",
  ]),
  status: z.enum(["ok", "warn", "fail"]),
  message: z.string(),
  fix: z.string().optional(),
});

export type Finding = z.output<typeof findingSchema>;

export function ok(layer: Finding["layer"], message: string): Finding {
  return { layer, status: "ok", message };
}

export function warn(layer: Finding["layer"], message: string, fix: string): Finding {
  return { layer, status: "warn", message, fix };
}

export function fail(layer: Finding["layer"], message: string, fix: string): Finding {
  return { layer, status: "fail", message, fix };
}

export async function diagnoseStore(store: Store): Promise<Finding[]> {
  try {
    await store.ping();
    const risks = await store.archive.risks();
    return [ok("store", `${store.location} answers.`), ...risks.map(({ problem, fix }) => warn("store", problem, fix))];
  } catch (error) {
    const fix =
      store.kind === "redis"
        ? "Start Redis, and check REDIS_URL."
        : "Check the disk's free space, and the data folder's permissions.";
    return [fail("store", `${messageOf(error)} (${store.location}).`, fix)];
  }
}
