/** Reads a call's arguments. Small models fill them loosely, so whatever can mean only one thing is accepted. */
import { InputError, messageOf } from "../../util/errors.ts";
import { isRecord, parseInput } from "../../util/wire.ts";
import { asRecord, plainSchema, type Schema } from "../models/formats/schemas.ts";
import type { OfferedTool } from "./declared.ts";

type ParseJson = (text: string) => unknown;

/** Some models put the arguments inside one of these. */
const WRAPPERS = ["arguments", "parameters", "properties", "args", "input"];

export interface Arguments {
  /** As the tool is given them, before its own schema's defaults and transforms. */
  given: unknown;
  parsed: unknown;
  /** Names that the tool does not have. */
  ignored: string[];
}

/** Its error tells the model what to write instead. */
export async function readArguments(tool: Pick<OfferedTool, "schema" | "input">, input: unknown): Promise<Arguments> {
  const { default: json5 } = await import("json5");
  const schema = plainSchema(tool.schema);
  const names = Object.keys(propertiesOf(schema));
  const takesAnyKey = names.length === 0 || Boolean(tool.schema.additionalProperties);
  try {
    const object = coerce(input, { type: "object" }, json5.parse);
    const given = coerce(takesAnyKey ? object : unwrap(object, names), schema, json5.parse, tool.schema);
    const keys = isRecord(given) ? Object.keys(given) : [];
    const ignored = takesAnyKey ? [] : keys.filter((key) => !names.includes(key));
    if (ignored.length > 0 && ignored.length === keys.length)
      throw new InputError(`"${ignored[0]}" is not a known key.`);
    return { given, parsed: parseInput(tool.input, given), ignored };
  } catch (error) {
    throw new InputError(`${messageOf(error)} Give a JSON object with ${names.join(", ") || "no keys"}.`);
  }
}

const propertiesOf = (schema: Schema): Schema => asRecord(schema.properties);
const spelling = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, "");

function unwrap(input: unknown, names: string[]): unknown {
  const [[key = "", inner] = [], ...others] = Object.entries(asRecord(input));
  return others.length === 0 && WRAPPERS.includes(key) && !names.includes(key) && isRecord(inner) ? inner : input;
}

/** The choice that `word` matches, ignoring case and separators. Returns `word` unless exactly one matches. */
function matchChoice(word: string, choices: unknown[]): string {
  const near = choices.filter((choice) => spelling(String(choice)) === spelling(word));
  return choices.includes(word) || near.length !== 1 ? word : String(near[0]);
}

/** Converts a value to the schema's type. A number never becomes a string: 1.10 or 007 has already lost digits. */
function coerce(value: unknown, schema: Schema, parseJson: ParseJson, original: Schema = {}): unknown {
  const { type } = schema;
  if (typeof value === "string") {
    if (Array.isArray(schema.enum)) return matchChoice(value, schema.enum);
    if (type === "string" || type === undefined) return value;
    if (type === "boolean") return /^(true|false)$/i.test(value) ? /^t/i.test(value) : value;
    if (type === "number" || type === "integer")
      return /^-?\d{1,15}(\.\d+)?$/.test(value.trim()) ? Number(value) : value;
    const inner = jsonIn(value, parseJson);
    if (type === "object" ? isRecord(inner) : Array.isArray(inner)) return coerce(inner, schema, parseJson, original);
    // "a, b" could be one item or two.
    return type === "array" && !/[,[]/.test(value) ? [coerce(value, asRecord(schema.items), parseJson)] : value;
  }
  if (type === "array" && value !== null) {
    const items = Array.isArray(value) ? value : [value];
    return items.map((item) => coerce(item, asRecord(schema.items), parseJson, asRecord(original.items)));
  }
  if (type !== "object" || !isRecord(value)) return value;

  const properties = propertiesOf(schema);
  const entries = Object.entries(value).flatMap(([key, each]) => {
    const name = matchChoice(key, Object.keys(properties));
    if (!Object.hasOwn(properties, name) || (name !== key && name in value)) return [[key, each]];
    const [plain, whole] = [asRecord(properties[name]), asRecord(propertiesOf(original)[name])];
    const isOptional = !(Array.isArray(schema.required) && schema.required.includes(name));
    const isBlank = each === null ? refusesNull(whole) : each === "" && !isFreeText(plain, whole);
    return isOptional && isBlank ? [] : [[name, coerce(each, plain, parseJson, whole)]];
  });
  return Object.fromEntries(entries);
}

/** In doubt a null stays, since to many tools it means "clear this". */
function refusesNull({ type, nullable }: Schema): boolean {
  return typeof type === "string" && type !== "null" && !nullable;
}

function isFreeText(plain: Schema, whole: Schema): boolean {
  return (plain.type ?? "string") === "string" && !plain.enum && !whole.pattern && !whole.format && !whole.minLength;
}

/** Parses JSON5, with or without a code fence around it. */
function jsonIn(text: string, parseJson: ParseJson): unknown {
  try {
    return parseJson(text.trim().replace(/^```\w*|```$/g, ""));
  } catch {
    return undefined;
  }
}
