/** Changes settings in the text of a config file. Its comments, code and layout stay as they are. */
import { parse, parseExpression } from "@babel/parser";
import type { ArrayExpression, Node, ObjectExpression, ObjectProperty, Program } from "@babel/types";

type Value = string | Value[] | { [key: string]: Value };

/** Sets a text, or adds to a list. */
export type Edit = { path: string[]; set: string } | { path: string[]; add: Value };

/** The shipped file's examples, whose place a real setting takes. */
const EXAMPLES: Record<string, string> = {
  operators: '// operators: ["telegram:42"],',
  timeZone: '// timeZone: "Europe/Paris",',
};

/** Throws if the setting is computed, since changing it would throw away someone's code. */
export function editConfig(source: string, edit: Edit, isJson: boolean): string {
  const options = { createParenthesizedExpressions: true };
  const program = isJson
    ? undefined
    : parse(source, { ...options, sourceType: "module", plugins: ["typescript"] }).program;
  const computed = (depth: number): Error =>
    new Error(`${depth > 0 ? `"${edit.path.slice(0, depth).join(".")}"` : "its export"} is computed`);
  let node = resolved(program ? exportOf(program) : parseExpression(source, options), program);

  for (const [depth, key] of edit.path.entries()) {
    if (node?.type !== "ObjectExpression") throw computed(depth);
    const at = node.properties.findLastIndex((each) => each.type === "ObjectProperty" && keyOf(each) === key);
    const isText = "set" in edit && depth === edit.path.length - 1;
    // A spread may bring the key, and what it brings would be lost under a new object or list.
    if (node.properties.slice(at + 1).some(({ type }) => type === "SpreadElement") && !(isText && at < 0))
      throw computed(depth + 1);
    if (at < 0) {
      const entry = `${isJson ? `"${key}"` : key}: ${written(newValue(edit, depth + 1), isJson)}`;
      const example = node && EXAMPLES[key] && ownComment(source, node, EXAMPLES[key]);
      return example ? splice(source, example, `${entry},`) : append(source, node, entry, isJson);
    }
    const { value } = node.properties[at] as ObjectProperty;
    if (isText && value.type === "StringLiteral")
      return value.value === edit.set ? source : splice(source, value, JSON.stringify(edit.set));
    node = resolved(value, program);
  }
  if ("add" in edit && node?.type === "ArrayExpression") return append(source, node, written(edit.add, isJson), isJson);
  throw computed(edit.path.length);
}

/** An edit as a person would write it, such as `access: { operators: ["telegram:42"] }`. */
export function describeEdit(edit: Edit): string {
  return `${edit.path[0]}: ${written(newValue(edit, 1), false)}`;
}

/** What stands at this depth of an edit's path, if there was nothing before. */
function newValue(edit: Edit, depth: number): Value {
  const last: Value = "set" in edit ? edit.set : [edit.add];
  return edit.path.slice(depth).reduceRight((inner: Value, key) => ({ [key]: inner }), last);
}

function written(value: Value, isJson: boolean): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map((each) => written(each, isJson)).join(", ")}]`;
  const entries = Object.entries(value).map(([key, each]) => `${isJson ? `"${key}"` : key}: ${written(each, isJson)}`);
  return `{ ${entries.join(", ")} }`;
}

function keyOf({ key, computed }: ObjectProperty): string | undefined {
  if (key.type === "StringLiteral") return key.value;
  return key.type === "Identifier" && !computed ? key.name : undefined;
}

/** `export default …`, or `module.exports = …`. */
function exportOf({ body }: Program): Node | undefined {
  for (const statement of body) {
    if (statement.type === "ExportDefaultDeclaration") return statement.declaration;
    const { expression } = statement.type === "ExpressionStatement" ? statement : {};
    if (expression?.type !== "AssignmentExpression" || expression.left.type !== "MemberExpression") continue;
    if (expression.left.object.type === "Identifier" && expression.left.object.name === "module")
      return expression.right;
  }
  return undefined;
}

/** Looks through `defineConfig(…)`, types, brackets and the names of the file's constants. */
function resolved(node: Node | undefined | null, program: Program | undefined): Node | undefined {
  switch (node?.type) {
    case "TSAsExpression":
    case "TSSatisfiesExpression":
    case "ParenthesizedExpression":
      return resolved(node.expression, program);
    case "CallExpression":
      return node.callee.type === "Identifier" && node.callee.name === "defineConfig"
        ? resolved(node.arguments[0], program)
        : node;
    case "Identifier": {
      const constants = (program?.body ?? []).flatMap((statement) =>
        statement.type === "VariableDeclaration" && statement.kind === "const" ? statement.declarations : [],
      );
      return resolved(constants.find(({ id }) => id.type === "Identifier" && id.name === node.name)?.init, program);
    }
    default:
      return node ?? undefined;
  }
}

type Span = Pick<Node, "start" | "end">;

function splice(source: string, { start, end }: Span, text: string): string {
  return source.slice(0, start ?? 0) + text + source.slice(end ?? 0);
}

/** A comment with this text that stands before one of the object's own properties. */
function ownComment(source: string, { properties }: ObjectExpression, text: string): Span | undefined {
  const comments = properties.flatMap(({ leadingComments }) => leadingComments ?? []);
  return comments.find(({ start, end }) => source.slice(start, end) === text);
}

/** Adds a last entry: on a line of its own if the closing bracket has one, and else in line. */
function append(source: string, node: ObjectExpression | ArrayExpression, entry: string, isJson: boolean): string {
  const last = (node.type === "ObjectExpression" ? node.properties : node.elements).at(-1);
  const insert = (text: string, at: number, more: string): string => splice(text, { start: at, end: at }, more);
  const close = (node.end ?? 0) - 1;
  const lineStart = source.lastIndexOf("\n", close) + 1;
  const margin = source.slice(lineStart, close);
  if (margin.trim()) {
    const alone = node.type === "ObjectExpression" ? ` ${entry} ` : entry;
    return last ? insert(source, last.end ?? 0, `, ${entry}`) : insert(source, close, alone);
  }
  const step = /^[ \t]+(?=[^\s*])/m.exec(source)?.[0] ?? "  ";
  const added = insert(source, lineStart, `${margin}${step}${entry}${isJson ? "" : ","}\n`);
  return last && !node.extra?.trailingComma ? insert(added, last.end ?? 0, ",") : added;
}
