/** Notices a model that makes the same call again and again. */
import { isDeepStrictEqual } from "node:util";
import type { ToolCall, ToolResult } from "../../queue/records.ts";
import type { Entries } from "../view.ts";

/** A call may come to the same thing this often in a turn, as when the model waits for something. */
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

/** Running the tests, editing a file and running them again is no repeat: something has changed in between. */
export function repeatsLastChange(call: ToolCall, made: readonly MadeCall[], readOnly: ReadonlySet<string>): boolean {
  const last = made.findLast(({ name, isError }) => !isError && !readOnly.has(name));
  return last !== undefined && isSame(last, call);
}

/** Whether each of the model's latest calls, and each of these, has kept coming to the same thing. */
export function isLooping(calls: readonly ToolCall[], made: readonly MadeCall[]): boolean {
  const leadsNowhere = (call: ToolCall): boolean => {
    const results = made.filter((each) => isSame(each, call)).slice(-SAME_RESULTS);
    return results.length === SAME_RESULTS && results.every(({ output }) => output === results[0]?.output);
  };
  return calls.length > 0 && [...made.slice(-SAME_RESULTS), ...calls].every(leadsNowhere);
}
