import { resolve } from "node:path";
import { coreVariables, listenVariables, loadEnv } from "../config/env.ts";
import { loadConfig } from "../config/file.ts";
import type { Diagnosis } from "../operator/diagnose.ts";
import { diagnoseStore, type Finding, fail, ok } from "../operator/findings.ts";
import { openStore } from "../store/open.ts";
import { parseEnv } from "../util/env.ts";
import { messageOf } from "../util/errors.ts";
import { typed } from "../util/typed.ts";
import { Client } from "./client.ts";
import { CliError, EXIT } from "./exit.ts";
import { describeFinding, paint, print } from "./output.ts";

export async function diagnose(json: boolean): Promise<void> {
  let diagnosis: Diagnosis;
  try {
    diagnosis = await new Client().call<Diagnosis>("GET", "/v1/diagnose");
    if (!diagnosis.ok) process.exitCode = EXIT.failed;
  } catch (error) {
    if (error instanceof CliError && error.exitCode !== EXIT.unreachable) throw error;
    const down = fail("gateway", messageOf(error), `Mend any fault below, then run \`${typed("start")}\`.`);
    const findings = [down, ...(await whyItMayNotStart())];
    diagnosis = { ok: false, findings, verdict: { healthy: false, problems: [down] } };
    process.exitCode = EXIT.unreachable;
  }
  print(json, diagnosis, ({ findings }) => [...findings.map(describeFinding), "", conclusion(diagnosis)].join("\n"));
}

function conclusion({ ok, verdict }: Diagnosis): string {
  if (!verdict.healthy) return paint("red", "Not healthy.");
  return ok ? paint("green", "Healthy.") : paint("yellow", "Something above needs mending.");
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
    const store = await openStore({ redisUrl, dataDir: resolve(USHER_DATA_DIR), lock: false }, { info() {} });
    return [config, ...(await diagnoseStore(store).finally(() => store.close()))];
  } catch (error) {
    return [config, fail("store", messageOf(error), "Start Redis, and check REDIS_URL.")];
  }
}
