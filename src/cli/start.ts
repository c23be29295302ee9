import { setFlagsFromString } from "node:v8";
import { type App, createUsher } from "../app.ts";
import { envFileWarnings, listenVariables, loadEnv } from "../config/env.ts";
import { TEXT_IS_HIDDEN } from "../engine/trust.ts";
import { consoleLink } from "../http/login.ts";
import { listen } from "../http/server.ts";
import { TASK_CHANNEL } from "../queue/rules.ts";
import { startTracing } from "../telemetry/tracing.ts";
import { type Env, parseEnv } from "../util/env.ts";
import { tokenPath } from "../util/secrets.ts";
import { shellWord, typed } from "../util/typed.ts";
import { VERSION } from "../util/version.ts";
import { isStoreInUse } from "./client.ts";
import { CliError } from "./exit.ts";
import { nearby } from "./output.ts";

/** npm passes Ctrl-C on to its child, which so gets it twice. A second signal within this time is ignored. */
const ECHO_MS = 500;

export async function start(): Promise<void> {
  // With memory to spare, V8 lets garbage grow to three times the live heap. This sets no limit: it only collects sooner.
  setFlagsFromString("--heap-growing-percent=30");
  const env = loadEnv(process.cwd());
  const { HOST, PORT } = parseEnv(listenVariables, env);
  if (await isStoreInUse(env)) {
    throw new CliError(`Usher is already running here. \`${typed("status")}\` shows it; to restart it, stop it first.`);
  }
  const stopTracing = await startTracing(env);
  const listener = await listen(HOST, PORT);
  const app = await createUsher({ env, url: listener.origin }, envFileWarnings(process.cwd()));
  await app.start();
  listener.serve(app.fetch);
  // The Inngest SDK lists the environment several times for each step, and the real one takes far longer to list.
  // On Windows only the real one ignores the case of names.
  if (process.platform !== "win32") process.env = { ...process.env };
  // A tool's stray promise is no reason to drop everyone's conversation.
  process.on("unhandledRejection", (error) =>
    app.log.error({ err: error }, "A promise was rejected and nobody caught it"),
  );

  let stoppingSince: number | undefined;
  const stop = async (): Promise<void> => {
    if (stoppingSince !== undefined) {
      if (Date.now() - stoppingSince > ECHO_MS) process.exit(1);
      return;
    }
    stoppingSince = Date.now();
    app.log.info("Shutting down; a second signal stops at once");
    await app.stop();
    listener.close();
    await stopTracing();
    process.exit(0);
  };
  process.on("SIGINT", stop).on("SIGTERM", stop);
  console.log(await banner(app, listener.origin, env));
}

/** The token itself is never printed, since this output often ends up in a log. */
async function banner(app: App, origin: string, env: Env): Promise<string> {
  const { store, agents, people } = app.parts;
  const engine = app.parts.engine.status();
  const channels = [...app.parts.channels.values()].filter(({ name }) => name !== TASK_CHANNEL);
  const described = channels.map(
    async (each) => `${each.name} (${await people.describe(each).catch(() => each.summary)})`,
  );
  const modelName = agents.default.backend.summary;
  const others = agents.all.slice(1).map(({ name, backend }) => `${name} (${backend.summary})`);
  const lacking = [modelName === "demo" && "a real model", channels.length === 1 && "a chat app"].filter(Boolean);
  const token = env.USHER_TOKEN ? "$USHER_TOKEN" : `$(cat ${shellWord(tokenPath(app.dataDir))})`;
  const auth = `-H "Authorization: Bearer ${token}"`;
  const rows = [
    ["Version", VERSION],
    ["Console", consoleLink(origin, app.token)],
    ["Store", store.kind === "sqlite" ? `SQLite, ${nearby(store.location)}` : `Redis, ${store.location}`],
    ["Engine", `${engine.summary}${engine.connected ? "" : ", not reachable yet"}`],
    ["Dashboard", engine.dashboard],
    ["Privacy", app.trust.hidesText ? TEXT_IS_HIDDEN : null],
    ["Model", modelName],
    ["Agents", others.join(", ") || null],
    ["Channels", (await Promise.all(described)).join(", ")],
  ];
  return [
    `Usher is ready at ${origin}`,
    "",
    ...rows.filter(([, value]) => value).map(([label, value]) => `  ${label?.padEnd(10)} ${value}`),
    "",
    "Send a message, then watch the answer come:",
    "",
    `  curl ${origin}/v1/messages ${auth} -H "Content-Type: application/json" -d '{"chatId":"web:me","text":"Hello"}'`,
    `  curl -N "${origin}/v1/chats/web:me/stream?after=0" ${auth}`,
    "",
    ...(lacking.length > 0
      ? [`To connect ${lacking.join(" and ")}, stop this and run \`${typed("setup")}\`.`, ""]
      : []),
  ].join("\n");
}
