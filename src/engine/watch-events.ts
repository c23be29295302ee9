/** The Inngest events of background work. */
import { z } from "zod";
import { labelSchema } from "../util/schemas.ts";

/** Runs every check now, or those in `data.checks`. */
export const HEARTBEAT_REQUESTED = "gateway/heartbeat.requested";
/** Runs the check `data.checkId`, unless it has been run since the event's time. */
export const CHECK_REQUESTED = "check/requested";
/** Sends the digest now. */
export const DIGEST_REQUESTED = "gateway/digest.requested";

export const heartbeatData = z.object({ checks: z.array(labelSchema).optional() });

export const checkData = z.object({ checkId: labelSchema });

export type WatchEvent =
  | { name: typeof HEARTBEAT_REQUESTED; data: z.output<typeof heartbeatData> }
  | { name: typeof CHECK_REQUESTED; data: z.output<typeof checkData>; ts: number }
  | { name: typeof DIGEST_REQUESTED; data: Record<string, never> };

/** `ts` is when the run was asked for. A run that began at that time or later answers the request. */
export function checkRequest(checkId: string, ts: number): WatchEvent {
  return { name: CHECK_REQUESTED, data: { checkId }, ts };
}
