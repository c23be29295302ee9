/** Words what a schema found wrong with an input. No value is repeated, since it could be a secret. */
import { z } from "zod";
import { closest, didYouMean, strayIn } from "./spelling.ts";

type Issue = z.core.$ZodIssue;

/** An error map. Only here does Zod show which object refused a key, so this is where the key that was meant is found. */
export function suggestKey(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code !== "unrecognized_keys" || !(issue.inst instanceof z.ZodObject)) return undefined;
  const [key = ""] = issue.keys;
  const deeper = pathsIn(issue.inst).filter((path) => path.endsWith(`.${key}`));
  const meant = deeper.length === 1 ? deeper[0] : closest(key, Object.keys(issue.inst.shape));
  return unknownKey(meant);
}

/** The message of an `unrecognized_keys` issue. */
export function unknownKey(meant: string | undefined): string {
  return `is not a known key.${didYouMean(meant)}`;
}

/** The keys of an object and of the blocks in it, such as `heartbeat` and `heartbeat.checks`. */
function pathsIn(schema: unknown): string[] {
  if (schema instanceof z.ZodPrefault) return pathsIn(schema.unwrap());
  if (!(schema instanceof z.ZodObject)) return [];
  return Object.entries(schema.shape).flatMap(([key, inner]) => [key, ...pathsIn(inner).map((it) => `${key}.${it}`)]);
}

/** Describes the first issue. If that is a missing key, a misspelt key beside it is the more useful one to name. */
export function describeIssues([first, ...others]: Issue[]): string {
  if (!first) return "The input is not valid.";
  const parent = first.path.slice(0, -1).join(".");
  const explainsIt = ({ code, path, message }: Issue): boolean =>
    code === "unrecognized_keys" &&
    path.join(".") === parent &&
    message.endsWith(didYouMean(String(first.path.at(-1))));
  return describeIssue(others.find(explainsIt) ?? first);
}

function describeIssue(issue: Issue): string {
  const path = issue.path.map(String);
  if (issue.code === "unrecognized_keys") {
    // A schema with a message of its own, or a record with fixed keys, has not been through `suggestKey`.
    const problem = issue.message.startsWith(unknownKey(undefined)) ? issue.message : unknownKey(undefined);
    return `"${[...path, issue.keys[0]].join(".")}" ${problem}`;
  }
  const field = path.length > 0 ? `"${path.join(".")}"` : "The top level";
  const isAbsent = (issue.code === "invalid_type" || issue.code === "invalid_union") && issue.input === undefined;
  if (isAbsent) return `${field} is missing.`;
  const problem = issue.message
    .replace(/^Invalid (input|option|string): /, "")
    .replace(/^Invalid discriminator value\. Expected/, "expected one of");
  return `${field} is not valid: ${problem.charAt(0).toLowerCase()}${problem.slice(1)}.${hintFor(issue)}`;
}

function hintFor(issue: Issue): string {
  const { written, choices } = choiceIn(issue);
  if (typeof written !== "string") return "";
  const isAboutForm = ["invalid_format", "invalid_value", "custom"].includes(issue.code);
  const stray = isAboutForm && written.trim() && strayIn(written);
  return stray ? ` It has ${stray}.` : didYouMean(closest(written, choices.map(String)));
}

/** What was written, and what could have been. A custom issue can give both in its `params`. */
function choiceIn(issue: Issue): { written: unknown; choices: readonly unknown[] } {
  if (issue.code === "invalid_value") return { written: issue.input, choices: issue.values };
  if (issue.code === "invalid_union" && issue.discriminator && "options" in issue)
    return { written: Object(issue.input)[issue.discriminator], choices: issue.options ?? [] };
  return { written: issue.input, choices: [], ...(issue.code === "custom" && issue.params) };
}
