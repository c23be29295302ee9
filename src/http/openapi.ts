/** The OpenAPI document. Requests are described by the very schemas that parse them; a test holds answers to theirs. */
import { z } from "zod";
import { findingSchema } from "../operator/findings.ts";
import { journalQuery } from "../operator/journal.ts";
import { PRIORITIES } from "../queue/priority.ts";
import { FATES } from "../queue/records.ts";
import { eventSchema } from "../util/schemas.ts";
import { loginBody, messageBody, page, streamStart } from "./api.ts";
import { approvedPairingSchema, pairingListSchema, pairingRequestSchema } from "./pairing.ts";

const time = z.number().describe("Epoch milliseconds");
const accepted = z.object({ id: z.string() });
const healthy = z.object({ ok: z.literal(true) });
const error = z.object({ error: z.object({ code: z.string(), message: z.string() }) });
const priority = z.enum(PRIORITIES);
const depth = z.record(priority, z.int());

const entry = z.looseObject({
  type: z.string(),
  at: time,
  priority,
  waitMs: z.number(),
  fate: z.enum(FATES).optional(),
  reason: z.string().optional(),
});

const status = z.looseObject({
  store: z.object({ kind: z.enum(["sqlite", "redis"]), location: z.string() }),
  engine: z.looseObject({
    kind: z.enum(["embedded", "inngest"]),
    connected: z.boolean(),
    dashboard: z.string().nullable(),
  }),
  depth,
  lanes: z.record(z.string(), z.object({ limit: z.int(), running: z.int(), waiting: z.int() })),
  outbox: z.int(),
  chats: z.array(z.looseObject({ chatId: z.string(), mode: z.string(), depth, supersessions: z.int() })),
  checks: z.array(z.looseObject({ id: z.string(), state: z.string(), summary: z.string().nullable() })),
  heartbeat: z.looseObject({ lastAt: time.nullable(), stale: z.boolean() }),
});

interface Operation {
  summary: string;
  body?: z.ZodType;
  query?: z.ZodObject;
  /** JSON, or the media type of anything else. */
  answer: z.ZodType | string;
  /** It answers 202. */
  queued?: boolean;
}

export const OPERATIONS: Record<string, Operation> = {
  "POST /v1/messages": {
    summary: "Send a person's message in a web chat",
    body: messageBody,
    answer: accepted,
    queued: true,
  },
  "POST /v1/events": { summary: "Send an event", body: eventSchema, answer: accepted, queued: true },
  "GET /v1/messages/{id}": {
    summary: "A message's timeline and fate",
    answer: z.looseObject({
      id: z.string(),
      chatId: z.string(),
      priority,
      text: z.string(),
      fate: z.enum(FATES).nullable(),
      timeline: z.array(entry),
    }),
  },
  "POST /v1/messages/{id}/replay": { summary: "Answer a message again", answer: accepted, queued: true },
  "GET /v1/chats/{chatId}/messages": {
    summary: "A chat's history, oldest first",
    query: page,
    answer: z.object({
      messages: z.array(
        z.object({ id: z.string(), role: z.enum(["user", "assistant", "notice"]), text: z.string(), at: time }),
      ),
      next: z.int().nullable(),
    }),
  },
  "GET /v1/chats/{chatId}/stream": {
    summary: "A chat as it happens",
    query: streamStart,
    answer: "text/event-stream",
  },
  "DELETE /v1/chats/{chatId}": { summary: "Erase a chat", answer: z.object({ forgotten: z.string() }) },
  "GET /v1/journal": {
    summary: "Search the journal",
    query: journalQuery,
    answer: z.object({
      entries: z.array(entry.extend({ chatId: z.string(), messageId: z.string(), text: z.string() })),
    }),
  },
  "GET /v1/status": { summary: "The gateway's state", answer: status },
  "GET /v1/diagnose": {
    summary: "Findings by layer",
    answer: z.object({ ok: z.boolean(), findings: z.array(findingSchema) }),
  },
  "POST /v1/heartbeat": {
    summary: "Run the checks now",
    query: z.object({ check: z.array(z.string()).optional() }),
    answer: z.object({ checks: z.array(z.string()) }),
    queued: true,
  },
  "POST /v1/digest": { summary: "Send the digest now", answer: z.object({}), queued: true },
  "GET /v1/pairings": { summary: "Codes that wait, and approved senders", answer: pairingListSchema },
  "POST /v1/pairings": {
    summary: "Let in the sender who was given a code",
    body: pairingRequestSchema,
    answer: approvedPairingSchema,
  },
  "DELETE /v1/pairings/{channel}/{sender}": { summary: "Shut an approved sender out", answer: approvedPairingSchema },
  "POST /login": {
    summary: "Exchange a console link's code for the token",
    body: loginBody,
    answer: z.object({ token: z.string() }),
  },
  "GET /healthz": { summary: "Whether the process is up", answer: healthy },
  "GET /readyz": { summary: "Whether it can accept messages", answer: healthy },
  "GET /metrics": { summary: "Metrics for Prometheus", answer: "text/plain" },
};

function jsonSchema(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io: "input" });
  return rest;
}

function content(of: z.ZodType | string): object {
  return { content: typeof of === "string" ? { [of]: {} } : { "application/json": { schema: jsonSchema(of) } } };
}

function describe(path: string, { summary, body, query, answer, queued }: Operation): object {
  const inPath = [...path.matchAll(/{(\w+)}/g)].map(([, name]) => ({
    name,
    in: "path",
    required: true,
    schema: { type: "string" },
  }));
  const inQuery = Object.entries((query && jsonSchema(query).properties) ?? {}).map(([name, schema]) => ({
    name,
    in: "query",
    schema,
  }));
  return {
    summary,
    security: path.startsWith("/v1/") ? [{ token: [] }] : [],
    parameters: [...inPath, ...inQuery],
    requestBody: body && { required: true, ...content(body) },
    responses: {
      [queued ? 202 : 200]: { description: summary, ...content(answer) },
      default: { description: "An error", ...content(error) },
    },
  };
}

export function openApiDocument(): object {
  const paths: Record<string, object> = {};
  for (const [route, operation] of Object.entries(OPERATIONS)) {
    const [method = "", path = ""] = route.split(" ");
    paths[path] = { ...paths[path], [method.toLowerCase()]: describe(path, operation) };
  }
  const components = { securitySchemes: { token: { type: "http", scheme: "bearer" } } };
  return { openapi: "3.1.0", info: { title: "Usher", version: "1" }, components, paths };
}
