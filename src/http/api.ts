/** The routes under /v1 that programs talk to the agent through. */
import { randomUUID } from "node:crypto";
import { Hono } from "hono";
import { z } from "zod";
import type { Gateway } from "../gateway/gateway.ts";
import { chatIdSchema, eventSchema, idSchema, textSchema } from "../util/schemas.ts";
import { parseInput, readJson } from "../util/wire.ts";
import { streamChat } from "./stream.ts";

export const messageBody = z.strictObject({
  chatId: chatIdSchema.startsWith("web:", "expected a web chat, such as web:alice"),
  text: textSchema,
  id: idSchema.optional(),
  sender: idSchema.optional(),
});

export const loginBody = z.object({ code: z.string() });
export const chatPath = z.object({ chatId: chatIdSchema });
const cursor = z.coerce.number().int().min(0).optional();
const count = z.coerce.number().int().min(1).max(1000);
export const page = z.object({ after: cursor, limit: count.default(200) });
export const streamStart = z.object({ after: cursor, last: count.optional() });

export function api(gateway: Gateway): Hono {
  const { store } = gateway.context;
  const app = new Hono();

  app.post("/messages", async (c) => {
    const { chatId, text, id = randomUUID(), sender } = parseInput(messageBody, await readJson(c.req.raw));
    return c.json(
      { id: await gateway.intake.message({ chatId, text, key: id, sender: sender ?? "api", speaker: sender }) },
      202,
    );
  });

  app.post("/events", async (c) => {
    return c.json({ id: await gateway.intake.event(parseInput(eventSchema, await readJson(c.req.raw))) }, 202);
  });

  app.get("/chats/:chatId/messages", async (c) => {
    const { chatId } = parseInput(chatPath, c.req.param());
    const { after, limit } = parseInput(page, c.req.query());
    const rows = await store.read(chatId, "history", { after, limit: limit + 1 });
    const shown = rows.slice(0, limit);
    return c.json({ messages: shown.map(({ entry }) => entry), next: rows.length > limit ? shown.at(-1)?.seq : null });
  });

  app.get("/chats/:chatId/stream", (c) => {
    const { chatId } = parseInput(chatPath, c.req.param());
    const after = c.req.header("last-event-id") ?? c.req.query("after");
    return streamChat(c, gateway.context, chatId, parseInput(streamStart, { after, last: c.req.query("last") }));
  });

  return app;
}
