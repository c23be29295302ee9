/** Compares two JSON Schemas, and says what a user of the first would trip over in the second. */

/** An `input` must go on taking all that it took. An `output` must go on giving all that it gave, and may add to it. */
type Direction = "input" | "output";

const LOWER_BOUNDS = ["minimum", "exclusiveMinimum", "minLength", "minItems"];
const UPPER_BOUNDS = ["maximum", "exclusiveMaximum", "maxLength", "maxItems"];

const show = JSON.stringify;
const valuesOf = (schema) => schema.enum ?? ("const" in schema ? [schema.const] : undefined);

function variantsOf(schema) {
  const { anyOf, oneOf, alsoTakes = [], ...shared } = schema;
  const others = alsoTakes.map((variant) => ({ ...variant, default: shared.default }));
  const variants = anyOf ?? oneOf ?? (Array.isArray(schema.type) ? schema.type.map((type) => ({ type })) : undefined);
  return [...(variants?.flatMap((variant) => variantsOf({ ...shared, ...variant })) ?? [shared]), ...others];
}

export function schemaBreaks(path: string, before, after, direction: Direction): string[] {
  if (!after) return [`${path} is gone`];
  const [olds, news] = [variantsOf(before), variantsOf(after)];
  const breaks = olds.flatMap((old) => {
    const isWider = (type) => direction === "input" && (!type || (type === "number" && old.type === "integer"));
    const candidates = news.filter(({ type }) => type === old.type || isWider(type));
    const [fewest] = candidates
      .map((each) => variantBreaks(path, old, each, direction))
      .sort((a, b) => a.length - b.length);
    return fewest ?? `${path} is no longer of type ${old.type}`;
  });
  const added = news.filter(({ type }) => !olds.some((old) => !old.type || old.type === type));
  if (direction === "output") breaks.push(...added.map(({ type }) => `${path} may now be of type ${type}`));
  return [...new Set<string>(breaks)];
}

function variantBreaks(path: string, before, after, direction: Direction): string[] {
  const inner = (name, old, now) => (old?.constructor === Object ? schemaBreaks(name, old, now, direction) : []);
  const lost = valuesOf(after) && valuesOf(before)?.filter((value) => !valuesOf(after).includes(value));
  const [was, is] = [before.required ?? [], after.required ?? []];
  return [
    ...(lost ?? []).map((value) => `${path} can no longer be ${show(value)}`),
    ...Object.entries(before.properties ?? {}).flatMap(([key, old]) =>
      inner(`${path}.${key}`, old, after.properties?.[key]),
    ),
    ...inner(`${path}[]`, before.items, after.items),
    ...inner(`${path}.*`, before.additionalProperties, after.additionalProperties),
    ...(direction === "input"
      ? [
          ...is.filter((key) => !was.includes(key)).map((key) => `${path}.${key} is now required`),
          ...narrowings(path, before, after),
        ]
      : was.filter((key) => !is.includes(key)).map((key) => `${path}.${key} may now be missing`)),
  ];
}

function narrowings(path: string, before, after): string[] {
  const narrowed = [
    ...LOWER_BOUNDS.filter((bound) => after[bound] > (before[bound] ?? Number.NEGATIVE_INFINITY)),
    ...UPPER_BOUNDS.filter((bound) => after[bound] < (before[bound] ?? Number.POSITIVE_INFINITY)),
    ...["pattern", "format"].filter((rule) => after[rule] && after[rule] !== before[rule]),
    ...(after.enum && !valuesOf(before) ? ["enum"] : []),
    ...("default" in before && show(after.default) !== show(before.default) ? ["default"] : []),
  ];
  return narrowed.map((rule) => `${path}: ${rule} was ${show(before[rule])}, and is ${show(after[rule])}`);
}
