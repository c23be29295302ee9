import { resolve } from "node:path";
import type { AccessRules } from "../queue/authority/permit.ts";
import { DEFAULT_AGENT } from "../queue/routes.ts";
import type { Store } from "../store/store.ts";
import type { Logger } from "../telemetry/log.ts";
import type { Env } from "../util/env.ts";
import { SetupError } from "../util/errors.ts";
import type { Network } from "../util/network/network.ts";
import type { Redact } from "../util/secrets.ts";
import { type Agent, Agents } from "./agents.ts";
import { Loop } from "./backends/loop.ts";
import { ownBackend } from "./backends/respond.ts";
import type { Mcp } from "./mcp/mcp.ts";
import { ModelChain } from "./models/fallback.ts";
import { loadModels } from "./models/providers.ts";
import { type AgentSettings, settingsPath } from "./settings.ts";
import { fromFlags } from "./tools/declared.ts";
import { execTool } from "./tools/exec.ts";
import { fetchTool } from "./tools/fetch-url.ts";
import { fileAccess, fileTools } from "./tools/files.ts";
import { Memory } from "./tools/memory.ts";
import { searchTools } from "./tools/search/tool.ts";
import { Toolbox } from "./tools/toolbox.ts";
import { contains, Workspace } from "./tools/workspace.ts";

interface Needs {
  config: { agent: AgentSettings; agents: Record<string, AgentSettings>; access: AccessRules; timeZone: string };
  /** The files that checks read or run, from the workspace. */
  checkFiles: readonly string[];
  env: Env;
  cwd: string;
  dataDir: string;
  store: Store;
  network: Network;
  redact: Redact;
  log: Logger;
}

interface Created {
  agents: Agents;
  /** The default agent's. */
  memory: Memory;
  /** Deletes what the agents keep of a chat apart from the chat's own records: its folders, and its shared notes. */
  erase(chatId: string): Promise<void>;
}

/** What the agents have between them. */
interface Common {
  /** The default agent's workspace. */
  origin: string;
  /** By their settings, as JSON. */
  servers: Map<string, Mcp>;
  workspaces: Workspace[];
}

export async function createAgents(needs: Needs): Promise<Created> {
  const { config, cwd, store } = needs;
  const located = (settings: AgentSettings): AgentSettings => ({
    ...settings,
    workspace: resolve(cwd, settings.workspace),
  });
  const main = located(config.agent);
  const named = Object.entries(config.agents).map(([name, settings]) => [name, located(settings)] as const);
  checkWorkspaces(needs, [[DEFAULT_AGENT, main], ...named.filter(([, { acp, respond }]) => !acp && !respond)]);

  const common: Common = { origin: main.workspace, servers: new Map(), workspaces: [] };
  try {
    const built = await createLoop(needs, common, DEFAULT_AGENT, main);
    const other = await createOther(needs, DEFAULT_AGENT, main);
    const all: [Agents["default"], ...Agent[]] = [{ name: DEFAULT_AGENT, settings: main, ...built, ...other }];
    for (const [name, settings] of named) {
      const parts = (await createOther(needs, name, settings)) ?? (await createLoop(needs, common, name, settings));
      all.push({ name, settings, ...parts });
    }
    const memory = new Memory(store, main.remember?.shared ?? false, config.access);
    async function erase(chatId: string): Promise<void> {
      for (const keeper of [memory, ...common.workspaces]) await keeper.erase(chatId);
    }
    return { agents: new Agents(all, [...common.servers.values()]), memory, erase };
  } catch (error) {
    await Promise.all([...common.servers.values()].map((mcp) => mcp.close()));
    throw error;
  }
}

function checkWorkspaces({ cwd, dataDir }: Needs, agents: (readonly [string, AgentSettings])[]): void {
  for (const [name, { workspace, files }] of agents) {
    if (!files) continue;
    const setting = `"${settingsPath(name)}.workspace"`;
    if (contains(workspace, cwd) || contains(workspace, dataDir))
      throw new SetupError(
        `${setting} would let the agent rewrite the gateway's own files; give it a folder of its own.`,
      );
    // To the outer agent, the inner one's instructions would be ordinary files.
    const [inner] =
      agents.find(([, other]) => other.workspace !== workspace && contains(workspace, other.workspace)) ?? [];
    if (inner) throw new SetupError(`${setting} holds the workspace of the agent ${inner}; put the two side by side.`);
  }
}

/** Undefined for an agent that is our loop. */
async function createOther(
  { config: { access, timeZone }, cwd, env, store, redact, log }: Needs,
  name: string,
  { respond, acp, instructions }: AgentSettings,
): Promise<Pick<Agent, "backend" | "coder"> | undefined> {
  if (!acp) return respond && { backend: ownBackend(respond, access, log) };
  const { CodingAgent } = await import("./backends/acp/coding-agent.ts");
  const settings = { ...acp, cwd: resolve(cwd, acp.cwd) };
  const coder = new CodingAgent({ name, settings, instructions, access, timeZone, env, store, redact, log });
  return { backend: coder, coder };
}

async function createLoop(
  needs: Needs,
  common: Common,
  name: string,
  settings: AgentSettings,
): Promise<Pick<Agent, "backend" | "files"> & { loop: Loop }> {
  const { config, env, store, network, redact, log } = needs;
  const { access, timeZone } = config;
  const { workspace, files, remember, fetch, exec, model, url, contextTokens } = settings;
  const own = name !== DEFAULT_AGENT && model ? { model, url, contextTokens } : undefined;
  const main = { ...settings, model: config.agent.model, contextTokens: contextTokens ?? config.agent.contextTokens };
  const chain = new ModelChain(await loadModels(main, env, network, own), settings, log);

  const memory = remember ? new Memory(store, remember.shared, access) : undefined;
  const checkFiles = needs.checkFiles.map((file) => resolve(common.origin, file));
  const folders = new Workspace(workspace, checkFiles, store, common.origin);
  common.workspaces.push(folders);
  const readable = fileAccess(folders, access);
  const toolbox = new Toolbox(await serversOf(needs, common, settings), settings.backgroundTools, access, redact);
  toolbox.add({
    ...(files && fileTools(folders, files, readable)),
    ...(memory && { remember: memory.tool }),
    ...(fetch && { fetch_url: fetchTool(fetch, network) }),
    ...searchTools(settings, env, network),
    ...(exec && { exec: execTool(workspace, exec, env) }),
  });
  toolbox.add(Object.fromEntries(Object.entries(settings.tools).map(([name, tool]) => [name, fromFlags(tool)])));
  const loop = new Loop({ chain, toolbox, memory, settings, access, timeZone, redact });
  return { backend: loop, loop, files: files ? readable : undefined };
}

async function serversOf(
  { network, redact, log }: Needs,
  { servers }: Common,
  { mcp }: AgentSettings,
): Promise<Mcp | undefined> {
  const key = JSON.stringify(mcp);
  if (Object.keys(mcp).length > 0 && !servers.has(key))
    servers.set(key, new (await import("./mcp/mcp.ts")).Mcp(mcp, { redact, log, fetch: network.fetch }));
  return servers.get(key);
}
