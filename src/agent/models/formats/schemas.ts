/** Rewrites a tool's JSON Schema in the subset that all providers accept. The tool still checks its whole schema. */
import { isRecord } from "../../../util/wire.ts";

export type Schema = Record<string, unknown>;

const TYPES = ["object", "array", "string", "number", "integer", "boolean"];
/** Some provider refuses each of these, or fails to compile some value of it, so the model is told them in words. */
const HINTS = ["format", "pattern", "default", "minimum", "maximum", "maxLength", "minItems", "maxItems"];
const MAX_DEPTH = 10;
/** References can multiply a schema's size at each level. */
const MAX_NODES = 2000;

interface Walk {
  root: Schema;
  /** The references that lead to this place. */
  within: unknown[];
  depth: number;
  budget: { nodes: number };
}

/** Throws, with the reason, if the schema cannot be simplified. */
export function plainSchema(root: Schema): Schema {
  const plain = simplify(root, { root, within: [], depth: 0, budget: { nodes: MAX_NODES } });
  const { properties, required } = mergeAlternatives(plain);
  return { type: "object", properties, ...(required.length > 0 && { required }) };
}

const asList = (value: unknown): unknown[] => (Array.isArray(value) ? value : value === undefined ? [] : [value]);
export const asRecord = (value: unknown): Schema => (isRecord(value) ? value : {});

/** The top level must be one object. It gets every alternative's properties, and requires those that all require. */
function mergeAlternatives(schema: Schema): { properties: Schema; required: unknown[] } {
  if (!schema.anyOf) return { properties: asRecord(schema.properties), required: asList(schema.required) };
  const alternatives = asList(schema.anyOf).map((each) => mergeAlternatives(asRecord(each)));
  const names = new Set(alternatives.flatMap(({ properties }) => Object.keys(properties)));
  const merged = [...names].map((name) => [
    name,
    oneOf(alternatives.flatMap(({ properties }) => asList(properties[name]))),
  ]);
  const required = [...names].filter((name) => alternatives.every(({ required }) => required.includes(name)));
  return { properties: Object.fromEntries(merged), required };
}

function oneOf(schemas: unknown[]): Schema {
  const flat = schemas.flatMap((each) => asList(asRecord(each).anyOf ?? each));
  const distinct = [...new Map(flat.map((each) => [JSON.stringify(each), asRecord(each)])).values()];
  if (distinct.length <= 1) return distinct[0] ?? { type: "string" };
  const areWords = distinct.every((each) => each.enum && !each.description);
  return areWords ? { type: "string", enum: [...new Set(distinct.flatMap((each) => each.enum))] } : { anyOf: distinct };
}

/** Gemini takes nothing beside `anyOf`, so the first alternative gets the description. */
function described(schema: Schema, description: unknown): Schema {
  if (typeof description !== "string" || !description) return schema;
  if (!schema.anyOf) return { ...schema, description: [description, schema.description].filter(Boolean).join(" ") };
  const [first, ...rest] = asList(schema.anyOf);
  return { anyOf: [described(asRecord(first), description), ...rest] };
}

function combine(a: Schema, b: Schema): Schema {
  const own = asRecord(b.properties);
  const shared = Object.entries(asRecord(a.properties)).map(([name, each]) => [
    name,
    { ...asRecord(each), ...asRecord(own[name]) },
  ]);
  const properties = (a.properties || b.properties) && { properties: { ...own, ...Object.fromEntries(shared) } };
  return { ...a, ...b, ...asRecord(properties), required: [...asList(a.required), ...asList(b.required)] };
}

/** Follows `$ref` and folds in `allOf`. Where a schema refers to itself, the inner one becomes a plain object. */
function resolve(value: unknown, walk: Walk): Schema {
  if (walk.budget.nodes-- <= 0) throw new Error("its schema is too large");
  const { $ref, allOf, ...own } = asRecord(value);
  const parts = asList(allOf);
  if (typeof $ref === "string") {
    const path = $ref
      .split("/")
      .slice(1)
      .map((name) => name.replaceAll("~1", "/").replaceAll("~0", "~"));
    const target = path.reduce((found: unknown, name) => Object(found)[name], walk.root);
    parts.push(walk.within.includes($ref) ? { type: "object" } : target);
    walk.within = [...walk.within, $ref];
  }
  return parts.reduce((sum: Schema, part) => combine(resolve(part, walk), sum), own);
}

function simplify(value: unknown, outer: Walk): Schema {
  const walk = { ...outer, depth: outer.depth + 1 };
  const { anyOf, oneOf: exclusive, ...schema } = resolve(value, walk);
  const alternatives = asList(anyOf ?? exclusive).filter((each) => asRecord(each).type !== "null");
  if (alternatives.length > 0) {
    const { description, ...shared } = schema;
    const either = oneOf(alternatives.map((each) => simplify(combine(shared, asRecord(each)), walk)));
    return described(either, description);
  }

  const values = asList(schema.enum ?? schema.const).filter((each) => each !== null);
  // Gemini takes only words in an enum, and no empty one.
  const areWords = values.length > 0 && values.every((each) => typeof each === "string" && each);
  const hints = HINTS.filter((key) => schema[key] !== undefined && !(key === "pattern" && schema.format))
    .filter((key) => Math.abs(Number(schema[key])) !== Number.MAX_SAFE_INTEGER)
    .map((key) => `${key}: ${JSON.stringify(schema[key])}`);
  if (values.length > 0 && !areWords) hints.push(`one of ${JSON.stringify(values)}`);
  const words = [
    typeof schema.description === "string" && schema.description,
    hints.length > 0 && `(${hints.join(", ")})`,
  ];
  const description = words.filter(Boolean).join(" ");
  const typed = areWords
    ? [{ type: "string", enum: values }]
    : typesOf(schema, values).map((type) => ofType(type, schema, walk));
  return described(oneOf(typed), description);
}

/** Some providers want a type everywhere, so "anything" is spelt out. */
function typesOf(schema: Schema, values: unknown[]): string[] {
  const given = [...asList(schema.type), ...(schema.type ? [] : values.map((each) => typeof each))];
  const known = TYPES.filter((type) => given.includes(type));
  if (known.length > 0) return known;
  if (schema.properties) return ["object"];
  return schema.items || schema.prefixItems ? ["array"] : ["string", "number", "boolean", "object", "array"];
}

function ofType(type: string, schema: Schema, walk: Walk): Schema {
  const inner = (value: unknown): Schema => simplify(walk.depth < MAX_DEPTH ? value : {}, walk);
  if (type === "array") {
    // A tuple becomes a list of any of its members' types.
    const members = [...asList(schema.prefixItems), ...asList(schema.items)].filter(isRecord);
    return { type, items: members.length > 0 ? oneOf(members.map(inner)) : {} };
  }
  if (type !== "object") return { type };
  const entries = Object.entries(asRecord(schema.properties));
  if (entries.length === 0) return { type };
  const required = entries.map(([name]) => name).filter((name) => asList(schema.required).includes(name));
  const properties = Object.fromEntries(entries.map(([name, each]) => [name, inner(each)]));
  return { type, properties, ...(required.length > 0 && { required }) };
}
