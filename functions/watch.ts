import type { Inngest, InngestFunction } from "inngest";
import type { Watch } from "../src/checks/watch.ts";
import { digest } from "./digest.ts";
import { heartbeat, ownHeartbeats } from "./heartbeat.ts";
import { runCheck } from "./run-check.ts";

export function watchFunctions(inngest: Inngest, watch: Watch): InngestFunction.Like[] {
  return [heartbeat, ownHeartbeats, runCheck, digest].flatMap((define) => define(inngest, watch));
}
