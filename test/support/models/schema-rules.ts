/** What providers refuse in a list of tools. "llama.cpp" is its common/json-schema.cpp unless another file is named. */
import { firstProblem, isObject, TOOL_NAME } from "./history-rules.ts";

const TYPES = ["string", "number", "integer", "boolean", "array", "object", "null"];
const LISTS = ["anyOf", "oneOf", "allOf"];
const BOUNDS = ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"];
/** The fields of Gemini's `Schema` in @google/genai. */
const GEMINI_KEYWORDS = `type format title description nullable enum items minItems maxItems properties required
  minProperties maxProperties minLength maxLength pattern example anyOf propertyOrdering default minimum maximum`.split(
  /\s+/,
);

export function toolsProblem({ tools, tool_choice }, dialect) {
  // OpenAI (reported): "'tool_choice' is only allowed when 'tools' are specified".
  if (!tools) return tool_choice ? "tool_choice needs tools" : undefined;
  // Groq (groq-sdk) and OpenAI (reported) take 128. OpenAI and DeepSeek refuse an empty list (reported).
  if (tools.length === 0 || tools.length > 128) return "there must be 1 to 128 tools";
  // Anthropic (reported): "Tool names must be unique".
  if (new Set(tools.map((tool) => tool.function.name)).size < tools.length) return "tool names must be unique";
  return firstProblem(tools, ({ function: { name, parameters, strict } }) => {
    // Gemini also wants a letter or an underscore first (`FunctionDeclaration` in Google's SDKs).
    if (!TOOL_NAME.test(name) || !/^[a-z_]/i.test(name)) return `a tool's name is invalid: ${name}`;
    const check = (schema) =>
      nodeProblem(schema, parameters) ||
      (dialect === "gemini" && geminiProblem(schema)) ||
      (strict && strictProblem(schema)) ||
      firstProblem(childrenOf(schema), check);
    const problem = rootProblem(parameters) ?? check(parameters);
    return problem && `Invalid schema for function '${name}': ${problem}`;
  });
}

const childrenOf = (schema) => [
  ...["properties", "$defs", "definitions"].flatMap((key) => Object.values(schema[key] ?? {})),
  ...[...LISTS, "prefixItems", "items"].flatMap((key) => schema[key] ?? []),
  ...(isObject(schema.additionalProperties) ? [schema.additionalProperties] : []),
];

function rootProblem(schema) {
  // Reported: Anthropic refuses the three lists at the top level, and OpenAI `enum` and `not` too.
  if (schema?.type !== "object") return "a tool's schema must be an object";
  const combinator = [...LISTS, "enum", "not"].find((key) => key in schema);
  if (combinator) return `${combinator} is not allowed at the top level`;
  // OpenAI (reported), in these words.
  return isObject(schema.properties) ? undefined : "object schema missing properties";
}

function nodeProblem(schema, root) {
  // llama.cpp: "schema must be an object". Ollama (api/types.go) cannot read `true` either.
  if (!isObject(schema)) return "a schema must be an object";
  const types = [schema.type ?? []].flat();
  // llama.cpp: "unrecognized type".
  if (types.some((type) => !TYPES.includes(type))) return "unrecognized type";
  // OpenAI, and Gemini even beside `prefixItems` (reported).
  // Both accept `items: {}` (zed-industries/zed#47578, AnswerDotAI/toolslm#68).
  if (types.includes("array") && schema.items === undefined) return "array schema missing items";
  // Anthropic wants draft 2020-12 (reported), which writes tuples another way.
  if (Array.isArray(schema.items)) return "items must be one schema";
  // llama.cpp: "must not be empty".
  const empty = [...LISTS, "enum", "type"].find((key) => schema[key]?.length === 0);
  if (empty) return `${empty} must not be empty`;
  // Ollama (api/types.go) reads a list of names, not draft 3's `required: true`.
  if ("required" in schema && !Array.isArray(schema.required)) return "required must be a list";
  // llama.cpp: "must be a number", which draft 4's `exclusiveMinimum: true` is not.
  if (BOUNDS.some((key) => key in schema && typeof schema[key] !== "number")) return "a bound must be a number";
  // llama.cpp (src/llama-grammar.cpp): "number of repetitions exceeds sane defaults".
  if (schema.minLength > 2000 || schema.minItems > 2000) return "too many repetitions";
  // llama.cpp: "cannot resolve $ref", and "only references into the same document are supported".
  if ("$ref" in schema && !resolves(schema.$ref, root)) return `cannot resolve $ref ${schema.$ref}`;
  // llama.cpp (common/json-schema-to-grammar.cpp): "Invalid pattern".
  return "pattern" in schema && !compiles(schema.pattern) ? "invalid pattern" : undefined;
}

function resolves(ref, root) {
  const [document, ...path] = String(ref).split("/");
  return document === "#" && path.reduce((node, key) => node?.[key], root) !== undefined;
}

function compiles(pattern) {
  try {
    return Boolean(new RegExp(pattern));
  } catch {
    return false;
  }
}

/** These are known of Gemini's own API. No source says which of them hold on its OpenAI-compatible endpoint. */
function geminiProblem(schema) {
  // "Cannot find field" (danny-avila/LibreChat#13850).
  const unknown = Object.keys(schema).find((key) => !GEMINI_KEYWORDS.includes(key));
  if (unknown) return `Unknown name "${unknown}"`;
  // "When using any_of, it must be the only field set" (langchain-ai/langchain-google#1216).
  // @ai-sdk/google says so too, but sends `nullable` there.
  if (schema.anyOf && Object.keys(schema).some((key) => key !== "anyOf" && key !== "nullable")) {
    return "schema specified other fields alongside any_of";
  }
  // "Proto field is not repeating, cannot start list" (zed-industries/zed#53919).
  if (Array.isArray(schema.type)) return "type must not be a list";
  // decolua/9router#380.
  if (schema.enum && (schema.type !== "string" || schema.enum.some((value) => typeof value !== "string"))) {
    return "enum is only allowed for strings";
  }
  // Reported: "required[0]: property is not defined".
  return schema.required?.some((name) => !schema.properties?.[name]) && "a required property is not defined";
}

/** OpenAI's guide to function calling, under "Strict mode" (reported). */
function strictProblem({ type, properties = {}, required = [], additionalProperties }) {
  const isClosed = additionalProperties === false && Object.keys(properties).every((key) => required.includes(key));
  return type === "object" && !isClosed && "a strict object must require all its properties, and allow no others";
}
