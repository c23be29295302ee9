/** The one place where the parts are put together. */
import { createHmac } from "node:crypto";
import { mkdirSync } from "node:fs";
import { resolve } from "node:path";
import { handleMessage } from "../functions/handle-message.ts";
import { receiveEvent } from "../functions/receive-event.ts";
import { Agent } from "./agent/agent.ts";
import { defaultModelName, loadModel } from "./agent/models.ts";
import type { Channel } from "./channels/channel.ts";
import { loadChannels } from "./channels/index.ts";
import { coreVariables, loadEnv, parseEnv } from "./config/env.ts";
import { loadConfig } from "./config/file.ts";
import { redactor, storedToken, tokenPath } from "./config/secrets.ts";
import type { EngineStatus } from "./engine/engine.ts";
import { openEngine } from "./engine/open.ts";
import { messageOf, SetupError } from "./errors.ts";
import { Gateway } from "./gateway/gateway.ts";
import { routes } from "./http/routes.ts";
import { listen } from "./http/server.ts";
import { channelOf } from "./queue/rules.ts";
import { openStore } from "./store/open.ts";
import type { Store } from "./store/store.ts";
import { createLogger, type Logger } from "./telemetry/log.ts";

export interface App {
  origin: string;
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
  const model = await loadModel(
    variables.USHER_MODEL ?? config.agent.model ?? defaultModelName(env),
    env,
    variables.USHER_MODEL_URL,
  );
  const publicUrl = variables.USHER_PUBLIC_URL;

  const dataDir = makeDataDir(resolve(cwd, variables.USHER_DATA_DIR));
  const token = variables.USHER_TOKEN ?? storedToken(dataDir);
  const callKey = createHmac("sha256", token).update("inngest").digest("hex");
  const redact = redactor(env, token, callKey);
  const log = await createLogger(variables.USHER_LOG_LEVEL, redact);

  const loaded = await loadChannels(env, { admit: (message) => gateway.intake.message(message), publicUrl, log });
  const channels = new Map(loaded.map((channel) => [channel.name, channel]));
  if (!channels.has(channelOf(config.notify))) {
    throw new SetupError(`"notify" names ${config.notify}, but the ${channelOf(config.notify)} channel is not set up.`);
  }

  const listener = await listen(variables.HOST, variables.PORT);
  const store = await openStore({ redisUrl: variables.REDIS_URL, dataDir }, log);
  const engine = await openEngine({
    choice: variables.USHER_ENGINE,
    port: listener.port,
    env,
    dataDir,
    publicUrl,
    callKey,
    log,
  });
  const agent = new Agent({ model, settings: config.agent, redact, log });
  const gateway: Gateway = new Gateway({
    config,
    store,
    agent,
    channels,
    redact,
    log,
    sendEvent: async (event) => void (await engine.client.send(event)),
  });

  await engine.start([handleMessage(engine.client, gateway), receiveEvent(engine.client, gateway)], listener.origin);
  await gateway.start();
  listener.serve(routes({ gateway, engine, token, modelName: model.name }).fetch);
  for (const channel of loaded) void channel.run?.(gateway.context.closing);

  return {
    origin: listener.origin,
    store,
    engine: engine.status(),
    modelName: model.name,
    channels: loaded,
    tokenFile: variables.USHER_TOKEN ? undefined : tokenPath(dataDir),
    log,
    async stop() {
      await gateway.drain();
      await engine.stop();
      listener.close();
      await store.close();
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
