/** The routes by which the operator lets a sender in, or out again. */
import { Hono } from "hono";
import { z } from "zod";
import type { ChannelHost } from "../channels/channel.ts";
import { Pairings } from "../channels/shared/pairings.ts";
import { errorResponse, parseInput, readJson } from "../util/wire.ts";

const person = z.object({ channel: z.string(), sender: z.string(), name: z.string() });

const pendingPairingSchema = person.extend({ code: z.string(), expiresAt: z.int() });
/** The answer to an approval, and to a removal. */
export const approvedPairingSchema = person.extend({ at: z.int() });
export const pairingListSchema = z.object({
  pending: z.array(pendingPairingSchema),
  approved: z.array(approvedPairingSchema),
});
export const pairingRequestSchema = z.strictObject({ code: z.string().min(1) });

export function pairingApi(host: ChannelHost): Hono {
  const pairings = new Pairings(host);
  const app = new Hono();

  app.get("/pairings", async (c) => {
    const [pending, approved] = await Promise.all([pairings.pending(), pairings.approved()]);
    return c.json({ pending, approved } satisfies z.output<typeof pairingListSchema>);
  });

  app.post("/pairings", async (c) => {
    const approved = await pairings.approve(parseInput(pairingRequestSchema, await readJson(c.req.raw)).code);
    return approved ? c.json(approved) : errorResponse(404, "not_found", "That code is unknown, or has expired.");
  });

  app.delete("/pairings/:channel/:sender", async (c) => {
    const removed = await pairings.revoke(c.req.param("channel"), c.req.param("sender"));
    return removed ? c.json(removed) : errorResponse(404, "not_found", "That sender is not paired.");
  });
  return app;
}
