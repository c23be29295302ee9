import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import type { Tasks } from "../../tasks/tasks.ts";
import type { Redact } from "../../util/secrets.ts";
import { decodeText } from "../../util/wire.ts";
import type { Verdict } from "../alerts.ts";
import type { CheckOf } from "../settings.ts";

const NOT_AN_ITEM = /<!--.*?-->|^#+ [^\n]*|^[ \t]*[-*+]( \[[ x]\])?[ \t]*$/gms;

export interface AgentCheckNeeds {
  tasks: Tasks;
  redact: Redact;
  workspace: string;
}

/** Has the model go through a checklist, as a task: outside every conversation, on the `cron` lane. */
export async function checkWithAgent(
  { id, file, timeoutMs }: CheckOf<"agent">,
  requestedAt: number,
  { tasks, workspace, redact }: AgentCheckNeeds,
): Promise<Verdict> {
  // The task gets its own deadline, because the probe's signal also aborts at shutdown, and would cancel it.
  const deadline = AbortSignal.timeout(timeoutMs);
  const checklist = decodeText(await readFile(resolve(workspace, file)), file);
  if (!checklist.replace(NOT_AN_ITEM, "").trim()) return { ok: true, summary: `${file} lists nothing to check` };

  const name = `check.${id}`;
  const prompt = redact(checklist);
  // Keyed by the request, so that a retried step, or a second process, waits for the same task.
  const task = await tasks.start({ name, key: String(requestedAt), kind: "check", title: id, prompt });
  const result = await tasks.result(name, task, deadline);
  if (!result.ok) return { ok: false, cause: "no verdict", summary: `the agent gave no verdict: ${result.text}` };
  // The model words the same finding differently each time, so its words cannot be the cause.
  return { ...(JSON.parse(result.text) as Verdict), cause: "finding" };
}
