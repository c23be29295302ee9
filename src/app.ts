/** The one place where the parts are put together. */
import { createHmac } from "node:crypto";
import { mkdirSync } from "node:fs";
import { resolve } from "node:path";
import { compactChat } from "../functions/compact-chat.ts";
import { handleMessage } from "../functions/handle-message.ts";
import { receiveEvent } from "../functions/receive-event.ts";
import { releaseChat } from "../functions/release-chat.ts";
import { runTask } from "../functions/run-task.ts";
import { watchFunctions } from "../functions/watch.ts";
import { createAgent } from "./agent/create.ts";
import type { Channel } from "./channels/channel.ts";
import { loadChannels } from "./channels/index.ts";
import { createWatch } from "./checks/watch.ts";
import { coreVariables, loadEnv } from "./config/env.ts";
import { loadConfig } from "./config/file.ts";
import type { EngineStatus } from "./engine/engine.ts";
import type { OutgoingEvent } from "./engine/events.ts";
import { openEngine } from "./engine/open.ts";
import { channelHost } from "./gateway/channel-host.ts";
import { Gateway } from "./gateway/gateway.ts";
import { consoleLink } from "./http/login.ts";
import { routes } from "./http/routes.ts";
import { listen } from "./http/server.ts";
import { keepPruning } from "./operator/erasure.ts";
import { channelOf } from "./queue/rules.ts";
import { openStore } from "./store/open.ts";
import type { Store } from "./store/store.ts";
import { createLogger, type Logger } from "./telemetry/log.ts";
import { startTracing } from "./telemetry/tracing.ts";
import { parseEnv } from "./util/env.ts";
import { messageOf, SetupError } from "./util/errors.ts";
import { createNetwork } from "./util/network.ts";
import { redactor, storedToken, tokenPath } from "./util/secrets.ts";
import { pause } from "./util/time.ts";

/** How long pollers and sockets get to let go, once turns have drained. */
const BACKGROUND_GRACE_MS = 2000;

export interface App {
  origin: string;
  consoleLink: string;
  store: Pick<Store, "kind" | "location">;
  engine: EngineStatus;
  modelName: string;
  channels: Channel[];
  /** Where the token is kept, unless it came from `USHER_TOKEN`. */
  tokenFile: string | undefined;
  log: Logger;
  stop(): Promise<void>;
}

export async function startApp(cwd: string): Promise<App> {
  const env = loadEnv(cwd);
  const variables = parseEnv(coreVariables, env);
  const config = await loadConfig(cwd, variables.USHER_CONFIG);
  const publicUrl = variables.USHER_PUBLIC_URL;

  const dataDir = makeDataDir(resolve(cwd, variables.USHER_DATA_DIR));
  const token = variables.USHER_TOKEN ?? storedToken(dataDir);
  const callKey = createHmac("sha256", token).update("inngest").digest("hex");
  const redact = redactor(
    [env, ...Object.values(config.agent.mcp).flatMap((server) => [server.env, server.headers])],
    token,
    callKey,
  );
  const log = await createLogger(variables.USHER_LOG_LEVEL, redact);

  const network = await createNetwork(env, (message) => log.warn(message));
  const stopTracing = await startTracing(env);
  const listener = await listen(variables.HOST, variables.PORT);
  const store = await openStore({ redisUrl: variables.REDIS_URL, dataDir }, log);
  const { agent, mcp } = await createAgent({ config, env, cwd, dataDir, store, network, redact, log });
  const sendEvent = async (event: OutgoingEvent): Promise<void> => void (await engine.client.send(event));
  const gateway = new Gateway({ config, store, agent, sendEvent, redact, log });
  const { channels, commands, closing } = gateway.context;

  const host = channelHost(gateway, publicUrl, network);
  const loaded = await loadChannels(env, host);
  for (const channel of loaded) channels.set(channel.name, channel);
  if (!loaded.some(({ name }) => name === channelOf(config.notify))) {
    throw new SetupError(`"notify" names ${config.notify}, but the ${channelOf(config.notify)} channel is not set up.`);
  }

  const engine = await openEngine({
    choice: variables.USHER_ENGINE,
    port: listener.port,
    env,
    dataDir,
    publicUrl,
    dashboardUrl: variables.USHER_DASHBOARD_URL,
    callKey,
    log,
  });
  const watch = await createWatch({
    gateway,
    inngest: engine.client,
    env,
    dataDir,
    token,
    origin: publicUrl ?? listener.origin,
  });
  commands.add(...watch.commands);
  agent.toolbox.add(watch.tools);

  const functions = [handleMessage, receiveEvent, runTask, compactChat, releaseChat].map((define) =>
    define(engine.client, gateway),
  );
  await engine.start([...functions, ...watchFunctions(engine.client, watch)], listener.origin);
  await gateway.start();
  listener.serve(routes({ gateway, engine, watch, mcp }, host, token).fetch);
  const background = [keepPruning(gateway.context), ...[watch, ...loaded].map((part) => part.run?.(closing))];

  return {
    origin: listener.origin,
    consoleLink: consoleLink(listener.origin, token),
    store,
    engine: engine.status(),
    modelName: config.agent.respond ? "your own agent" : agent.modelNames.join(", then "),
    channels: loaded,
    tokenFile: variables.USHER_TOKEN ? undefined : tokenPath(dataDir),
    log,
    async stop() {
      await gateway.drain();
      await Promise.race([Promise.allSettled(background), pause(BACKGROUND_GRACE_MS)]);
      await Promise.all([engine.stop(), mcp?.close()]);
      listener.close();
      await Promise.all([store.close(), stopTracing()]);
    },
  };
}

function makeDataDir(path: string): string {
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
    return path;
  } catch (error) {
    throw new SetupError(`Cannot make the data folder (USHER_DATA_DIR): ${messageOf(error)}.`);
  }
}
