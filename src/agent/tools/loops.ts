/** Notices a model that makes the same call again and again. */
import { isDeepStrictEqual } from "node:util";
import type { ToolCall, ToolResult } from "../../queue/records.ts";
import type { Entries } from "../view.ts";

/** How many times in a turn a call may give the same result, as when the model waits for something. */
const SAME_RESULTS = 4;

export const ALREADY_DONE =
  "You have just made this very call, so it was not run again. Tell the person the result. If you do need it again, change its arguments.";

export type MadeCall = ToolCall & ToolResult;

/** The calls that have a result, since the person last spoke. */
export function madeCalls(entries: Entries): MadeCall[] {
  const since = entries.slice(entries.findLastIndex(({ entry }) => entry.kind === "user") + 1);
  const calls = new Map(since.map(({ seq, entry }) => [seq, entry.kind === "calls" ? entry.calls : []]));
  return since.flatMap(({ entry }) => {
    const call = entry.kind === "result" && calls.get(entry.of)?.[entry.index];
    return call ? [{ ...call, output: entry.output, isError: entry.isError }] : [];
  });
}

function isSame(a: ToolCall, b: ToolCall): boolean {
  return a.name === b.name && isDeepStrictEqual(a.input, b.input);
}

/** Whether `call` repeats the last call that changed something. Test, edit, test again is not such a repeat. */
export function repeatsLastChange(call: ToolCall, made: readonly MadeCall[], readOnly: ReadonlySet<string>): boolean {
  const last = made.findLast(({ name, isError }) => !isError && !readOnly.has(name));
  return last !== undefined && isSame(last, call);
}

/** Whether `calls` and the latest calls before them have each given the same result `SAME_RESULTS` times. */
export function isLooping(calls: readonly ToolCall[], made: readonly MadeCall[]): boolean {
  const leadsNowhere = (call: ToolCall): boolean => {
    const results = made.filter((each) => isSame(each, call)).slice(-SAME_RESULTS);
    return results.length === SAME_RESULTS && results.every(({ output }) => output === results[0]?.output);
  };
  return calls.length > 0 && [...made.slice(-SAME_RESULTS), ...calls].every(leadsNowhere);
}
