/** Reading and erasing a chat. */
import type { Context } from "hono";
import { z } from "zod";
import { chatIdSchema } from "../../util/schemas.ts";
import { parseInput } from "../../util/wire.ts";
import { notFound, type Route, route, time } from "../route.ts";
import { type StreamNeeds, streamChat } from "./stream.ts";

const cursor = z.coerce.number().int().min(0).optional();
const count = z.coerce.number().int().min(1).max(1000);
const page = z.object({ after: cursor, limit: count.default(200) });
const start = z.object({ after: cursor, last: count.optional() });
const line = z.object({ id: z.string(), role: z.enum(["user", "assistant", "notice"]), text: z.string(), at: time });
const history = z.object({ messages: z.array(line), next: z.int().nullable() });
const chatPath = z.object({ chatId: chatIdSchema });

const chatOf = (c: Context): string => parseInput(chatPath, c.req.param()).chatId;

export function chatRoutes(needs: StreamNeeds, forget: (chatId: string) => Promise<boolean>): Route[] {
  return [
    route(
      "GET /v1/chats/:chatId/messages",
      { summary: "A chat's history, oldest first", query: page, answer: history },
      async ({ c, query: { after, limit } }) => {
        const rows = await needs.store.read(chatOf(c), "history", { after, limit: limit + 1 });
        const shown = rows.slice(0, limit);
        return { messages: shown.map(({ entry }) => entry), next: rows.length > limit ? shown.at(-1)?.seq : null };
      },
    ),
    route(
      "GET /v1/chats/:chatId/stream",
      { summary: "A chat as it happens", query: start, answer: "text/event-stream" },
      ({ c, query }) =>
        streamChat(
          c,
          needs,
          chatOf(c),
          parseInput(start, { ...query, after: c.req.header("last-event-id") ?? query.after }),
        ),
    ),
    route(
      "DELETE /v1/chats/:chatId",
      { summary: "Erase a chat", answer: z.object({ forgotten: z.string() }) },
      async ({ c }) => {
        return (await forget(chatOf(c))) ? { forgotten: chatOf(c) } : notFound("There is no chat with that id.");
      },
    ),
  ];
}
