/** The routes under /v1 that the CLI and the console look into the gateway with. */
import { randomUUID } from "node:crypto";
import { Hono } from "hono";
import { diagnose } from "../operator/diagnose.ts";
import { forgetChat } from "../operator/erasure.ts";
import { journalQuery, reportOn, searchJournal } from "../operator/journal.ts";
import { type Parts, statusOf } from "../operator/status.ts";
import { InputError } from "../util/errors.ts";
import { errorResponse, parseInput } from "../util/wire.ts";
import { chatPath } from "./api.ts";

const noSuchMessage = (): Response =>
  errorResponse(404, "not_found", "There is no message with that id; it may be past retention.");

export function operatorApi(parts: Parts): Hono {
  const { context, intake } = parts.gateway;
  const { store } = context;
  const app = new Hono();

  app.get("/messages/:id", async (c) => {
    const report = await reportOn(store, c.req.param("id"));
    return report ? c.json(report) : noSuchMessage();
  });

  app.post("/messages/:id/replay", async (c) => {
    const found = await store.lookup(c.req.param("id"));
    if (!found) return noSuchMessage();
    if (found.timeline.some(({ fate }) => fate === "handled"))
      throw new InputError("That message was a command, and those are not replayed.");
    return c.json({ id: await intake.replay(found.message, randomUUID()) }, 202);
  });

  app.get("/journal", async (c) =>
    c.json({ entries: await searchJournal(store, parseInput(journalQuery, c.req.query())) }),
  );

  app.delete("/chats/:chatId", async (c) => {
    const { chatId } = parseInput(chatPath, c.req.param());
    return (await forgetChat(context, chatId))
      ? c.json({ forgotten: chatId })
      : errorResponse(404, "not_found", "There is no chat with that id.");
  });

  app.get("/status", async (c) => c.json(await statusOf(parts)));

  app.get("/diagnose", async (c) => {
    const findings = await diagnose(parts);
    return c.json({ ok: findings.every(({ status }) => status !== "fail"), findings });
  });
  return app;
}
