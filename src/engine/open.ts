import type { Logger } from "../telemetry/log.ts";
import type { Env } from "../util/env.ts";
import { messageOf, SetupError } from "../util/errors.ts";
import { DevServer, findBinary } from "./dev-server.ts";
import type { Engine } from "./engine.ts";
import { ServerEngine } from "./server.ts";

export interface EngineOptions {
  choice: "auto" | "inngest" | "embedded";
  env: Env;
  /** The gateway's own port. */
  port: number;
  dataDir: string;
  publicUrl: string | undefined;
  /** Where a browser finds the server's dashboard, if not where the gateway finds its API. */
  dashboardUrl: string | undefined;
  /** What a dev server, which cannot sign its calls, must present. */
  callKey: string;
  log: Logger;
}

const GET_THE_DASHBOARD = "for the Inngest dashboard, run `npm install inngest-cli` or set INNGEST_BIN";

/** A server that the variables name is joined; else one is launched; else the embedded runner stands in. */
export async function openEngine(options: EngineOptions): Promise<Engine> {
  const { choice, env, log } = options;
  const embedded = async (summary: string): Promise<Engine> =>
    new (await import("./embedded/index.ts")).EmbeddedEngine(summary, log);
  if (choice === "embedded") return embedded("embedded runner");
  if (env.INNGEST_DEV || env.INNGEST_BASE_URL || env.INNGEST_SIGNING_KEY || env.INNGEST_EVENT_KEY) {
    return new ServerEngine(options);
  }

  const binary = await findBinary(env);
  if (!binary) {
    if (choice === "auto") return embedded(`embedded runner (${GET_THE_DASHBOARD})`);
    throw new SetupError(
      "USHER_ENGINE is inngest, but there is no server: install inngest-cli, or set INNGEST_BIN or INNGEST_BASE_URL.",
    );
  }
  try {
    return new ServerEngine(options, await DevServer.launch(binary, options));
  } catch (error) {
    if (choice === "inngest" || env.INNGEST_BIN) throw error;
    log.warn(messageOf(error));
    return embedded("embedded runner (the Inngest dev server did not start)");
  }
}
