import { messageOf, SetupError } from "../util/errors.ts";
import { typedInstall } from "../util/typed.ts";
import { DevServer, findBinary } from "./dev-server.ts";
import type { Engine, EngineOptions } from "./engine.ts";
import { ServerEngine } from "./server.ts";

/** A server that the variables name is joined; else one is launched; else the embedded runner stands in. */
export async function openEngine(given: Omit<EngineOptions, "url"> & { url: string | undefined }): Promise<Engine> {
  const { choice, env, log } = given;
  const embedded = async (summary: string): Promise<Engine> =>
    new (await import("./embedded/index.ts")).EmbeddedEngine(summary, log);
  if (choice === "embedded") return embedded("embedded runner");
  const joins = env.INNGEST_DEV || env.INNGEST_BASE_URL || env.INNGEST_SIGNING_KEY || env.INNGEST_EVENT_KEY;
  const url = given.url ?? given.publicUrl ?? env.INNGEST_SERVE_ORIGIN;
  if (!url && !joins && choice === "auto") return embedded("embedded runner");
  if (!url)
    throw new SetupError(
      'An Inngest server must be able to call Usher: give createUsher a "url", or your "inngest" client.',
    );
  const options = { ...given, url };
  if (joins) return new ServerEngine(options);

  const binary = await findBinary(env);
  if (!binary) {
    const fix = `run \`${typedInstall("inngest-cli")}\` or set INNGEST_BIN`;
    if (choice === "auto") return embedded(`embedded runner (for the Inngest dashboard, ${fix})`);
    throw new SetupError(`USHER_ENGINE is inngest, but there is no server: ${fix}, or set INNGEST_BASE_URL.`);
  }
  try {
    return new ServerEngine(options, await DevServer.launch(binary, options));
  } catch (error) {
    if (choice === "inngest" || env.INNGEST_BIN) throw error;
    log.warn(messageOf(error));
    return embedded("embedded runner (the Inngest dev server did not start)");
  }
}
