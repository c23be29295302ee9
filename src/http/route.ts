/** A route is declared once, with the schemas that both parse its requests and describe it in the OpenAPI document. */
import type { Context } from "hono";
import { z } from "zod";
import { errorResponse, parseInput, readJson } from "../util/wire.ts";

export interface Operation<Body extends z.ZodType = z.ZodType, Query extends z.ZodObject = z.ZodObject> {
  summary: string;
  body?: Body;
  query?: Query;
  /** JSON, or the media type of anything else. A test holds each route's answer to it. */
  answer: z.ZodType | string;
  /** It answers 202. */
  queued?: boolean;
}

export interface Route extends Operation {
  method: string;
  /** With parameters as in `/v1/messages/:id`. */
  path: string;
  respond(c: Context): Promise<Response>;
}

/** `handle` returns the answer's JSON, or a whole response. */
export function route<Body extends z.ZodType, Query extends z.ZodObject>(
  name: `${"GET" | "POST" | "DELETE"} /${string}`,
  operation: Operation<Body, Query>,
  handle: (input: { body: z.output<Body>; query: z.output<Query>; c: Context }) => Promise<object>,
): Route {
  const [method = "", path = ""] = name.split(" ");
  async function respond(c: Context): Promise<Response> {
    const body = operation.body && parseInput(operation.body, await readJson(c.req.raw));
    const query = operation.query && parseInput(operation.query, queryOf(c, operation.query));
    const answer = await handle({ body, query, c } as Parameters<typeof handle>[0]);
    return answer instanceof Response ? answer : c.json(answer, operation.queued ? 202 : 200);
  }
  return { ...operation, method, path, respond };
}

function queryOf(c: Context, { shape }: z.ZodObject): object {
  const isList = (name: string): boolean =>
    shape[name] instanceof z.ZodOptional && shape[name].unwrap() instanceof z.ZodArray;
  return Object.fromEntries(Object.entries(c.req.queries()).map(([name, all]) => [name, isList(name) ? all : all[0]]));
}

export function notFound(message: string): Response {
  return errorResponse(404, "not_found", message);
}

export const time = z.number().describe("Epoch milliseconds");
