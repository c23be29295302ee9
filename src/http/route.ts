/** A route is declared once, with the schemas that both parse its requests and describe it in the OpenAPI document. */
import type { Context } from "hono";
import { z } from "zod";
import { MIB } from "../util/units.ts";
import { decodeJson, errorResponse, parseInput } from "../util/wire.ts";

export const MAX_BODY_MIB = 1;

export interface Operation<Body extends z.ZodType = z.ZodType, Query extends z.ZodObject = z.ZodObject> {
  summary: string;
  body?: Body;
  query?: Query;
  /** The JSON answer's schema, or the media type of any other answer. A test checks real answers against it. */
  answer: z.ZodType | string;
  /** The route answers 202 instead of 200. */
  queued?: boolean;
  /** A body that has this field may be larger than the usual limit. */
  uploads?: { field: string; maxBodyMib: number };
}

export interface Route extends Operation {
  method: string;
  /** With parameters as in `/v1/messages/:id`. */
  path: string;
  respond(c: Context): Promise<Response>;
}

/** `handle` returns the answer's JSON, or a whole response. */
export function route<Body extends z.ZodType, Query extends z.ZodObject>(
  name: `${"GET" | "POST" | "PATCH" | "DELETE"} /${string}`,
  operation: Operation<Body, Query>,
  handle: (input: { body: z.output<Body>; query: z.output<Query>; c: Context }) => Promise<object>,
): Route {
  const [method = "", path = ""] = name.split(" ");
  async function respond(c: Context): Promise<Response> {
    const { uploads } = operation;
    const bytes = Buffer.from(operation.body ? await c.req.raw.arrayBuffer() : new ArrayBuffer(0));
    if (uploads && bytes.length > MAX_BODY_MIB * MIB && !bytes.includes(`"${uploads.field}"`))
      return tooLarge(MAX_BODY_MIB);
    const body = operation.body && parseInput(operation.body, decodeJson(bytes, c.req.raw.headers));
    const query = operation.query && parseInput(operation.query, queryOf(c, operation.query));
    const answer = await handle({ body, query, c } as Parameters<typeof handle>[0]);
    return answer instanceof Response ? answer : c.json(answer, operation.queued ? 202 : 200);
  }
  return { ...operation, method, path, respond };
}

export function tooLarge(mib: number): Response {
  return errorResponse(413, "too_large", `The body is larger than ${mib} MiB.`, { connection: "close" });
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
