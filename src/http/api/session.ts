/** The routes by which a browser signs in and out. */
import { z } from "zod";
import { sameSecret } from "../../util/secrets.ts";
import { errorResponse } from "../../util/wire.ts";
import { type Route, route } from "../route.ts";
import { bearerOf, type Sessions } from "../sessions.ts";

export function sessionRoutes(sessions: Sessions, token: string): Route[] {
  const open = { summary: "Sign a browser in", answer: z.object({ key: z.string() }) };
  const close = { summary: "Sign this browser out", answer: z.object({ ended: z.boolean() }) };
  return [
    route("POST /v1/session", open, async ({ c }) => {
      // A session that could start others would outlive its own end.
      if (!sameSecret(bearerOf(c), token)) return errorResponse(401, "unauthorized", "Only the token can sign in.");
      c.header("cache-control", "no-store");
      return { key: await sessions.open(c) };
    }),
    route("DELETE /v1/session", close, async ({ c }) => ({ ended: await sessions.close(c) })),
  ];
}
