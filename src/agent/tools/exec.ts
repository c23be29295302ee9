import { mkdir } from "node:fs/promises";
import { z } from "zod";
import type { Env } from "../../util/env.ts";
import { InputError } from "../../util/errors.ts";
import { REDACTED } from "../../util/secrets.ts";
import { runProgram } from "../../util/subprocess.ts";
import { formatDuration } from "../../util/text.ts";
import type { DeclaredTool } from "./declared.ts";
import { declareTool, HIDDEN_SECRET } from "./declared.ts";

export function execTool(
  workspace: string,
  { approval, timeoutMs }: { approval: boolean; timeoutMs: number },
  env: Env,
): DeclaredTool {
  return declareTool({
    description: "Run a shell command in the workspace, and get its exit code and output.",
    input: z.object({ command: z.string().min(1) }),
    approval,
    effect: "act",
    async execute({ command }, { signal }) {
      if (command.includes(REDACTED)) throw new InputError(HIDDEN_SECRET);
      await mkdir(workspace, { recursive: true });
      const timeout = AbortSignal.timeout(timeoutMs);
      const { code, output } = await runProgram(["/bin/sh", "-c", command], {
        cwd: workspace,
        env,
        signal: AbortSignal.any([signal, timeout]),
      });
      if (timeout.aborted) return `Killed after ${formatDuration(timeoutMs)}.\n${output}`;
      return code === null ? `Killed by a signal.\n${output}` : `Exit code ${code}.\n${output}`;
    },
  });
}
