/** Turns the tools that an MCP server lists into ours, and its results into what the model is given. */

import { createHash } from "node:crypto";
import {
  CallToolResultSchema,
  type ClientRequest,
  type ContentBlock,
  type Result,
  ToolAnnotationsSchema,
} from "@modelcontextprotocol/sdk/types.js";
import { z } from "zod";
import type { OfferedTool } from "../tools/declared.ts";
import { fromFlags } from "../tools/declared.ts";
import type { Tool } from "../tools/tool.ts";
import { type Image, TextAndImages } from "../tools/tool.ts";
import type { McpServerSettings } from "./settings.ts";

const MAX_TOOLS = 1000;

/** Only what we use, read leniently. The SDK's `listTools` refuses the whole list over one tool's `outputSchema`. */
const listedTool = z.object({
  name: z.string(),
  description: z.string().catch(""),
  inputSchema: z.record(z.string(), z.unknown()).catch({}),
  annotations: ToolAnnotationsSchema.catch({}),
});
const toolsPage = z.object({ tools: z.array(listedTool), nextCursor: z.string().nullish() });

type ListedTool = z.output<typeof listedTool>;

export async function listTools(send: (request: ClientRequest) => Promise<Result>): Promise<ListedTool[]> {
  const tools = new Map<string, ListedTool>();
  let cursor: string | undefined;
  do {
    const page = toolsPage.safeParse(await send({ method: "tools/list", params: { cursor } }));
    if (!page.success) throw new Error(`its list of tools is malformed: ${z.prettifyError(page.error)}`);
    const before = tools.size;
    for (const tool of page.data.tools) tools.set(tool.name, tool);
    cursor = (tools.size > before && page.data.nextCursor) || undefined;
  } while (cursor && tools.size < MAX_TOOLS);
  return [...tools.values()];
}

/** Applies the server's `tools` and `approval` settings. */
export function chooseTools(
  server: string,
  { tools: wanted, approval }: McpServerSettings,
  listed: ListedTool[],
  send: (request: ClientRequest, signal: AbortSignal) => Promise<Result>,
): { tools: OfferedTool[]; problem: string | null } {
  /** The names by which the config may refer to a tool: the server's, that with our prefix, and the model's. */
  const spellings = (name: string): string[] => [name, `${server}__${name}`, toolName(server, name)];
  const isIn = (entries: string[], name: string): boolean => spellings(name).some((each) => entries.includes(each));
  const known = new Set(listed.flatMap(({ name }) => spellings(name)));
  const mistakeIn = (key: string, entries: unknown): string | undefined => {
    const unknown = Array.isArray(entries) ? entries.filter((entry) => !known.has(entry)) : [];
    return unknown.length > 0 ? `"${key}" lists ${unknown.join(", ")}, but it has no such tool` : undefined;
  };

  const inApproval = mistakeIn("approval", approval);
  // If `approval` names an unknown tool, offer none: the one that was meant would run without approval.
  const chosen = inApproval ? [] : listed.filter(({ name }) => !wanted || isIn(wanted, name));
  const tools = chosen.map(({ name, description, inputSchema, annotations }): OfferedTool => {
    const { readOnlyHint, idempotentHint, openWorldHint } = annotations;
    const tool: Tool = {
      description: description || name,
      input: z.record(z.string(), z.unknown()),
      readOnly: readOnlyHint,
      openWorld: openWorldHint,
      idempotent: idempotentHint,
      approval: Array.isArray(approval) ? isIn(approval, name) : approval,
      async execute(input, { signal }) {
        const params = { name, arguments: input as Record<string, unknown> };
        return outputOf(await send({ method: "tools/call", params }, signal));
      },
    };
    // Most servers give no hint. Their read-only tools stay read-only, but what they return is not trusted.
    const declared = fromFlags(tool, openWorldHint === undefined ? ["tool"] : undefined);
    return { ...declared, name: toolName(server, name), schema: { properties: {}, ...inputSchema, type: "object" } };
  });
  return { tools, problem: [inApproval, mistakeIn("tools", wanted)].filter(Boolean).join("; ") || null };
}

/** Models take names of up to 64 plain characters. A name that had to change gets a hash, to stay distinct. */
function toolName(server: string, name: string): string {
  const wanted = `${server}__${name}`;
  if (/^[\w-]{1,64}$/.test(wanted)) return wanted;
  return `${wanted.replace(/[^\w-]/g, "_").slice(0, 57)}_${createHash("sha256").update(wanted).digest("hex").slice(0, 6)}`;
}

function outputOf(answer: Result): string | TextAndImages {
  const result = CallToolResultSchema.safeParse(answer);
  if (!result.success) throw new Error(`The call ran, but its result is malformed: ${z.prettifyError(result.error)}`);
  const { content, structuredContent, isError } = result.data;
  const parts = content.map(readPart);
  const text = parts.filter((part) => typeof part === "string").join("\n") || (JSON.stringify(structuredContent) ?? "");
  if (isError) throw new Error(text);
  const images = parts.filter((part) => typeof part !== "string");
  return images.length > 0 ? new TextAndImages(text, images) : text;
}

function readPart(part: ContentBlock): string | Image {
  if (part.type === "text") return part.text;
  if (part.type === "resource_link") return part.uri;
  if (part.type === "image") return { mediaType: part.mimeType, bytes: Buffer.from(part.data, "base64") };
  if (part.type === "resource") {
    const { resource } = part;
    if ("text" in resource) return resource.text;
    if (resource.mimeType?.startsWith("image/"))
      return { mediaType: resource.mimeType, bytes: Buffer.from(resource.blob, "base64") };
  }
  return `[${part.type} content, not shown]`;
}
