import { resolve } from "node:path";
import { coreVariables, listenVariables, loadEnv } from "../config/env.ts";
import { loadConfig } from "../config/file.ts";
import { diagnoseStore, type Finding, fail, ok } from "../operator/findings.ts";
import { openStore } from "../store/open.ts";
import { parseEnv } from "../util/env.ts";
import { messageOf } from "../util/errors.ts";
import { Client } from "./client.ts";
import { CliError, EXIT } from "./exit.ts";
import { oneLine, paint, print } from "./output.ts";

const COLOURS = { ok: "green", warn: "yellow", fail: "red" } as const;

export async function diagnose(json: boolean): Promise<void> {
  let findings: Finding[];
  try {
    ({ findings } = await new Client().call<{ findings: Finding[] }>("GET", "/v1/diagnose"));
    if (findings.some(({ status }) => status === "fail")) process.exitCode = EXIT.failed;
  } catch (error) {
    if (error instanceof CliError && error.exitCode !== EXIT.unreachable) throw error;
    findings = [
      fail("gateway", messageOf(error), "Mend any fault below, then run `usher start`."),
      ...(await whyItMayNotStart()),
    ];
    process.exitCode = EXIT.unreachable;
  }
  print(json, { ok: !process.exitCode, findings }, () => findings.map(describe).join("\n"));
}

/** What can be tested with no gateway running. */
async function whyItMayNotStart(): Promise<Finding[]> {
  let variables: ReturnType<typeof coreVariables.parse>;
  try {
    variables = parseEnv(coreVariables.extend(listenVariables.shape), loadEnv(process.cwd()));
    await loadConfig(process.cwd(), variables.USHER_CONFIG);
  } catch (error) {
    return [fail("config", messageOf(error), "Mend that; docs/configuration.md lists the settings.")];
  }
  const config = ok("config", "Loaded.");
  const { REDIS_URL: redisUrl, USHER_DATA_DIR } = variables;
  if (!redisUrl) return [config];
  try {
    const store = await openStore({ redisUrl, dataDir: resolve(USHER_DATA_DIR) }, { info() {} });
    return [config, ...(await diagnoseStore(store).finally(() => store.close()))];
  } catch (error) {
    return [config, fail("store", messageOf(error), "Start Redis, and check REDIS_URL.")];
  }
}

function describe({ layer, status, message, fix }: Finding): string {
  const line = `${paint(COLOURS[status], status.padEnd(4))}  ${layer.padEnd(16)}  ${oneLine(message)}`;
  return fix ? `${line}\n${" ".repeat(24)}${paint("bold", fix)}` : line;
}
