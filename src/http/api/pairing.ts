/** The routes by which the operator lets a sender in, or out again. */
import { z } from "zod";
import type { Pairings } from "../../channels/shared/pairings.ts";
import { notFound, type Route, route } from "../route.ts";

const person = z.object({ channel: z.string(), sender: z.string(), name: z.string() });

const pendingPairingSchema = person.extend({ code: z.string(), expiresAt: z.int() });
/** The answer to an approval, and to a removal. */
export const approvedPairingSchema = person.extend({ at: z.int() });
export const pairingListSchema = z.object({
  pending: z.array(pendingPairingSchema),
  approved: z.array(approvedPairingSchema),
});
const body = z.strictObject({ code: z.string().min(1) });

export function pairingRoutes(pairings: Pairings): Route[] {
  const answer = approvedPairingSchema;
  return [
    route(
      "GET /v1/pairings",
      { summary: "Codes that wait, and approved senders", answer: pairingListSchema },
      async () => ({ pending: await pairings.pending(), approved: await pairings.approved() }),
    ),
    route(
      "POST /v1/pairings",
      { summary: "Let in the sender who was given a code", body, answer },
      async ({ body }) => {
        return (await pairings.approve(body.code)) ?? notFound("That code is unknown, or has expired.");
      },
    ),
    route("DELETE /v1/pairings/:channel/:sender", { summary: "Shut an approved sender out", answer }, async ({ c }) => {
      const { channel = "", sender = "" } = c.req.param();
      return (await pairings.revoke(channel, sender)) ?? notFound("That sender is not paired.");
    }),
  ];
}
