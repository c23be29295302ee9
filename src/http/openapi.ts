import { z } from "zod";
import { VERSION } from "../util/version.ts";
import type { Route } from "./route.ts";

const error = z.object({ error: z.object({ code: z.string(), message: z.string() }) });

function jsonSchema(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io: "input" });
  return rest;
}

function content(of: z.ZodType | string): object {
  return { content: typeof of === "string" ? { [of]: {} } : { "application/json": { schema: jsonSchema(of) } } };
}

function describe({ path, summary, body, query, answer, queued }: Route): object {
  const inPath = [...path.matchAll(/:(\w+)/g)].map(([, name]) => ({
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

export function openApiDocument(routes: readonly Route[], prefix: string): object {
  const paths: Record<string, object> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, "{$1}");
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: describe(route) };
  }
  const components = { securitySchemes: { token: { type: "http", scheme: "bearer" } } };
  const servers = prefix ? [{ url: prefix }] : undefined;
  return { openapi: "3.1.0", info: { title: "Usher", version: VERSION }, servers, components, paths };
}
