import { randomUUID } from "node:crypto";
import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import type { Gateway } from "../../gateway/gateway.ts";
import { decodeText } from "../../wire.ts";
import type { Verdict } from "../alerts.ts";
import type { CheckOf } from "../settings.ts";

const NOT_AN_ITEM = /<!--.*?-->|^#+ [^\n]*|^[ \t]*[-*+]( \[[ x]\])?[ \t]*$/gms;

/** Has the model go through a checklist, as a task: outside every conversation, on the `cron` lane. */
export async function checkWithAgent(
  { id, file }: CheckOf<"agent">,
  { tasks, context }: Gateway,
  signal: AbortSignal,
): Promise<Verdict> {
  const checklist = decodeText(await readFile(resolve(context.config.agent.workspace, file)), file);
  if (!checklist.replace(NOT_AN_ITEM, "").trim()) return { ok: true, summary: `${file} lists nothing to check` };

  const name = `check.${id}`;
  // A run that crashed may have left its task behind, which nobody waits for any more.
  await tasks.cancel(name);
  const prompt = context.redact(checklist);
  const task = await tasks.start({ name, key: randomUUID(), kind: "check", title: id, prompt });
  const result = await tasks.result(name, task, signal);
  if (!result.ok) return { ok: false, cause: "no verdict", summary: `the agent gave no verdict: ${result.text}` };
  // The model words the same finding differently each time, so its words cannot be the cause.
  return { ...(JSON.parse(result.text) as Verdict), cause: "finding" };
}
