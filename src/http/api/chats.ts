/** Listing chats, and reading and erasing one. */

import type { Context } from "hono";
import { z } from "zod";
import { correctHistory } from "../../gateway/corrections.ts";
import { readKept } from "../../gateway/files/sources.ts";
import { listChats } from "../../operator/chat-list.ts";
import { keptFile } from "../../queue/files/kept.ts";
import { chatIdSchema } from "../../util/schemas.ts";
import { parseInput } from "../../util/wire.ts";
import { notFound, type Route, route, time } from "../route.ts";
import { type StreamNeeds, streamChat } from "./stream.ts";

const cursor = z.coerce.number().int().min(0).optional();
const count = z.coerce.number().int().min(1).max(1000);
const page = z.object({ after: cursor, before: cursor, limit: count.default(200) });
const start = z.object({ after: cursor, last: count.optional() });
const line = z.object({
  id: z.string(),
  role: z.enum(["user", "assistant", "notice"]),
  text: z.string(),
  at: time,
  speaker: z.string().optional(),
  edited: z.boolean().optional(),
  deleted: z.boolean().optional(),
  file: z.object({ id: z.string(), name: z.string() }).optional(),
});
const history = z.object({ messages: z.array(line), next: z.int().nullable() });
const search = z.object({ after: cursor.default(0), limit: count.default(50), q: z.string().optional() });
const summary = z.object({
  chatId: z.string(),
  name: z.string().nullable(),
  last: line.pick({ id: true, role: true, text: true, at: true }),
  state: z.enum(["idle", "working", "approval"]),
});
const chats = z.object({ chats: z.array(summary), next: z.int().nullable() });
const chatPath = z.object({ chatId: chatIdSchema });

const chatOf = (c: Context): string => parseInput(chatPath, c.req.param()).chatId;

export function chatRoutes(needs: StreamNeeds, forget: (chatId: string) => Promise<boolean>): Route[] {
  const list = { summary: "The chats, from the one that changed last", query: search, answer: chats };
  const read = { summary: "A chat's history, oldest first", query: page, answer: history };
  const follow = { summary: "A chat as it happens", query: start, answer: "text/event-stream" };
  const file = { summary: "A file that the agent sent", answer: "application/octet-stream" };
  const erase = { summary: "Erase a chat", answer: z.object({ forgotten: z.string() }) };
  return [
    route("GET /v1/chats", list, ({ query }) => listChats(needs.store, query)),
    route("GET /v1/chats/:chatId/messages", read, async ({ c, query: { after, before, limit } }) => {
      const newest = before !== undefined;
      const rows = await needs.store.read(chatOf(c), "history", { after, before, newest, limit: limit + 1 });
      const shown = await correctHistory(needs.store, chatOf(c), newest ? rows.slice(-limit) : rows.slice(0, limit));
      const next = rows.length > limit ? shown.at(newest ? 0 : -1)?.seq : null;
      return { messages: shown.map(({ entry }) => entry), next };
    }),
    route("GET /v1/chats/:chatId/stream", follow, ({ c, query }) => {
      const after = c.req.header("last-event-id") ?? query.after;
      return streamChat(c, needs, chatOf(c), parseInput(start, { ...query, after }));
    }),
    route("GET /v1/chats/:chatId/files/:id", file, async ({ c }) => {
      const kept = keptFile((await needs.store.load(chatOf(c))).state, c.req.param("id") ?? "");
      const content = await readKept(needs.store, chatOf(c), kept);
      if (!kept || !content || !("base64" in content))
        return notFound("There is no such file, or it is no longer kept.");
      // Never as what it is: a browser would run a page that the model wrote.
      const name = encodeURIComponent(kept.name.toWellFormed()).replace(
        /['()*]/g,
        (char) => `%${char.charCodeAt(0).toString(16)}`,
      );
      return c.body(Buffer.from(content.base64, "base64"), 200, {
        "content-type": "application/octet-stream",
        "content-disposition": `attachment; filename*=UTF-8''${name}`,
        "x-content-type-options": "nosniff",
      });
    }),
    route("DELETE /v1/chats/:chatId", erase, async ({ c }) =>
      (await forget(chatOf(c))) ? { forgotten: chatOf(c) } : notFound("There is no chat with that id."),
    ),
  ];
}
