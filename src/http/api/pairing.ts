/** The routes by which the operator lets a sender in, or out again. */

import { z } from "zod";
import type { PairingNeeds } from "../../operator/pairing.ts";
import { approvePairing, revokePairing, withRole } from "../../operator/pairing.ts";
import { notFound, type Route, route } from "../route.ts";

const person = z.object({ channel: z.string(), sender: z.string(), name: z.string() });

const pendingPairingSchema = person.extend({ code: z.string(), expiresAt: z.int(), chatId: z.string().optional() });
export const approvedPairingSchema = person.extend({ at: z.int(), role: z.enum(["operator", "member"]) });
const revoked = approvedPairingSchema.extend({ schedules: z.int(), stillLetIn: z.boolean() });
export const pairingListSchema = z.object({
  pending: z.array(pendingPairingSchema),
  approved: z.array(approvedPairingSchema),
});
const body = z.strictObject({ code: z.string().min(1) });

export function pairingRoutes(needs: PairingNeeds): Route[] {
  const { pairings } = needs.people;
  const answer = approvedPairingSchema.extend({ chatId: z.string().optional() });
  const list = { summary: "Codes that wait, and approved senders", answer: pairingListSchema };
  const approve = { summary: "Let in the sender who was given a code", body, answer };
  return [
    route("GET /v1/pairings", list, async () => {
      const [pending, approved] = await Promise.all([pairings.pending(), pairings.approved()]);
      return { pending, approved: approved.map((each) => withRole(each, needs)) };
    }),
    route("POST /v1/pairings", approve, async ({ body }) => {
      return (await approvePairing(needs, body.code)) ?? notFound("That code is unknown, or has expired.");
    }),
    route(
      "DELETE /v1/pairings/:channel/:sender",
      { summary: "Shut an approved sender out", answer: revoked },
      async ({ c }) => {
        const { channel = "", sender = "" } = c.req.param();
        return (await revokePairing(needs, channel, sender)) ?? notFound("That sender is not paired.");
      },
    ),
  ];
}
