import type { Inngest } from "inngest";
import type { Tool } from "../agent/tool.ts";
import type { Env } from "../config/env.ts";
import type { Command } from "../gateway/commands.ts";
import type { Gateway } from "../gateway/gateway.ts";
import type { Webhook } from "../http/routes.ts";

export interface WatchDependencies {
  gateway: Gateway;
  inngest: Inngest;
  env: Env;
  dataDir: string;
  token: string;
  /** Where jobs reach this gateway. */
  origin: string;
}

/** Everything that watches the user's systems, outside any conversation. */
export interface Watch {
  commands: Command[];
  tools: Record<string, Tool>;
  webhooks: Webhook[];
  status(): Promise<object>;
  run?(signal: AbortSignal): Promise<void>;
}

export async function createWatch(_deps: WatchDependencies): Promise<Watch> {
  return { commands: [], tools: {}, webhooks: [], status: async () => ({}) };
}
