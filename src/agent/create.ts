import { resolve } from "node:path";
import type { Store } from "../store/store.ts";
import type { Logger } from "../telemetry/log.ts";
import type { Env } from "../util/env.ts";
import { SetupError } from "../util/errors.ts";
import type { Network } from "../util/network.ts";
import type { Redact } from "../util/secrets.ts";
import { Agent } from "./agent.ts";
import type { Mcp } from "./mcp/mcp.ts";
import { ModelChain } from "./models/fallback.ts";
import { loadModels } from "./models/providers.ts";
import type { AgentSettings } from "./settings.ts";
import { execTool } from "./tools/exec.ts";
import { fetchTool } from "./tools/fetch-url.ts";
import { contains, fileTools } from "./tools/files.ts";
import { Memory } from "./tools/memory.ts";
import { Toolbox } from "./tools/toolbox.ts";

interface Needs {
  config: { agent: AgentSettings; timeZone: string };
  env: Env;
  cwd: string;
  dataDir: string;
  store: Store;
  network: Network;
  redact: Redact;
  log: Logger;
}

export async function createAgent(needs: Needs): Promise<{ agent: Agent; mcp: Mcp | undefined }> {
  const { config, env, cwd, dataDir, store, network, redact, log } = needs;
  const settings = { ...config.agent, workspace: resolve(cwd, config.agent.workspace) };
  const { workspace, files, remember, fetch, exec } = settings;
  if (files && (contains(workspace, cwd) || contains(workspace, dataDir))) {
    throw new SetupError(
      '"agent.workspace" would let the agent rewrite the gateway\'s own files; give it a folder of its own.',
    );
  }

  const chain = new ModelChain(await loadModels(settings, env, network.fetch), settings, log);
  const mcp =
    Object.keys(settings.mcp).length > 0
      ? new (await import("./mcp/mcp.ts")).Mcp(settings.mcp, { redact, log, fetch: network.fetch })
      : undefined;
  const memory = remember ? new Memory(store, remember.shared) : undefined;
  const toolbox = new Toolbox(mcp, settings.backgroundTools, redact);
  toolbox.add({
    ...(files && fileTools(workspace)),
    ...(memory && { remember: memory.tool }),
    ...(fetch && { fetch_url: fetchTool(fetch.allow, network) }),
    ...(exec && { exec: execTool(workspace, exec, env) }),
  });
  try {
    toolbox.add(settings.tools);
  } catch (error) {
    await mcp?.close();
    throw error;
  }
  return { agent: new Agent({ chain, toolbox, memory, settings, timeZone: config.timeZone, redact, log }), mcp };
}
