/** The `agent.mcp` block of the config file. */
import { z } from "zod";

const strings = z.record(z.string(), z.string());

const mcpServer = z
  .strictObject({
    command: z.string().optional(),
    args: z.array(z.string()).default([]),
    env: strings.default({}),
    cwd: z.string().optional(),
    url: z.url({ protocol: /^https?$/ }).optional(),
    headers: strings.default({}),
    type: z.enum(["stdio", "http", "streamable-http", "streamableHttp"]).optional(),
    disabled: z.boolean().default(false),
    /** The only tools to offer. Without it, all are offered. */
    tools: z.array(z.string()).optional(),
    /** Which of its tools need a person's approval. */
    approval: z.union([z.boolean(), z.array(z.string())]).default(false),
    // Other clients' own keys, allowed so that their files work as they are.
    autoApprove: z.unknown().optional(),
    alwaysAllow: z.unknown().optional(),
    timeout: z.unknown().optional(),
    description: z.unknown().optional(),
  })
  .refine(({ command, url }) => (command === undefined) !== (url === undefined), "expected either a command or a url");

export type McpServerSettings = z.output<typeof mcpServer>;

type Servers = Record<string, z.input<typeof mcpServer>>;

export const mcpSettings = z
  .preprocess((value: Servers | { mcpServers: Servers }) => value?.mcpServers ?? value, z.record(z.string(), mcpServer))
  .default({});
