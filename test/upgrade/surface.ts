/** Reads from a build all that its users can depend on, and compares two such readings. Nothing is listed by hand. */
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { compiledFiles, entryOf } from "../support/patched.ts";
import { serve, until } from "../support/util.ts";
import { withWorld } from "../support/world.ts";
import { schemaBreaks } from "./schemas.ts";

const node = async (cwd: string, ...args: string[]) =>
  (await promisify(execFile)(process.execPath, args, { cwd, env: {} })).stdout;

const matches = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, found]) => found);

/** Each command with its arguments, and each flag with its choices and its default, as `--help` gives them. */
async function commandsOf(build: string, path: string[] = []): Promise<string[]> {
  const help = await node(build, entryOf(build), ...path, "--help");
  const rowsUnder = (title) =>
    (new RegExp(`^${title}:\\n(.+?)(\\n\\n|\\n$(?!.))`, "ms").exec(help)?.[1].split(/\n(?= {2}\S)/) ?? []).map((row) =>
      row.trim().replace(/\s+/g, " "),
    );
  const name = ["usher", ...path].join(" ");
  const found = [`${name}${matches(help.split("\n")[0], /( <.+?>| \[(?!options).+?\])/g).join("")}`];
  for (const row of rowsUnder("Options")) {
    const flags = matches(/^(-\w, )?\S+/.exec(row)[0], /(-[\w-]+)/g);
    const value = /^(?:-\w, )?\S+( [<[]\S+)?/.exec(row)[1] ?? "";
    const choices = matches(/choices: ((?:"[^"]*",? ?)+)/.exec(row)?.[1] ?? "", /"(.*?)"/g);
    const details = [value, ...choices.map((choice) => ` ${choice}`), ...matches(row, /( \(default: .+\))/g)];
    found.push(...flags.flatMap((flag) => details.map((detail) => `${name} ${flag}${detail}`)));
  }
  const commands = rowsUnder("Commands").map((row) => row.split(" ")[0]);
  for (const command of commands.filter((each) => each !== "help"))
    found.push(...(await commandsOf(build, [...path, command])));
  // What the help calls an argument is free to change.
  return found.map((each) => each.replace(/([<[])\w+/g, "$1arg"));
}

/** The code reads a variable as `env.NAME`, as a key of a schema, or by its name in quotes. */
function variablesOf(build: string): string[] {
  const folder = join(build, "dist");
  const code = compiledFiles(folder)
    .filter((path) => path.endsWith(".js"))
    .map((path) => readFileSync(join(folder, path), "utf8"))
    .join("\n");
  const spellings = [/\benv\.([A-Z_]{4,})\b/g, /[{,\n] *([A-Z_]{4,}): [a-z]/g, /"([A-Z]+_[A-Z_]+)"/g];
  return [...new Set(spellings.flatMap((spelling) => matches(code, spelling)))];
}

/** The names that a declaration file exports, types included. */
function declaredIn(file: string): string[] {
  const code = readFileSync(file, "utf8");
  return [
    ...matches(code, /^export (?:type )?\{(.+?)\}/gms).flatMap((list) => matches(list, /(\w+)\s*(?:,|$)/g)),
    ...matches(code, /^export (?:declare )?(?:function|const|class|interface|type) (\w+)/gm),
    ...matches(code, /^export \* from "(.+)\.ts"/gm).flatMap((path) => declaredIn(join(dirname(file), `${path}.d.ts`))),
  ];
}

/** Run in the build's folder, so that it gets that build's own zod. */
const DESCRIBE_PACKAGE = `
  import { z } from "zod";
  import * as usher from "usher-gateway";
  import { configSchema } from "./dist/src/config/schema.js";
  function override({ zodSchema, jsonSchema }) {
    // zod leaves out the default of a schema that transforms.
    if (["default", "prefault"].includes(zodSchema.def.type)) jsonSchema.default ??= zodSchema.def.defaultValue;
    // JSON Schema shows only what comes out of z.preprocess, so try what else may go in.
    if (zodSchema.def.in?.def.type !== "transform") return;
    const taken = [true, "text"].filter((value) => zodSchema.safeParse(value).success);
    jsonSchema.alsoTakes = taken.map((value) => ({ type: typeof value }));
  }
  const describe = (schema) => z.toJSONSchema(schema, { io: "input", unrepresentable: "any", override });
  const events = z.object(usher.eventSchemas).partial();
  console.log(JSON.stringify({ values: Object.keys(usher), config: describe(configSchema), events: describe(events) }));
`;

/** What a running gateway tells Inngest, Prometheus, a client of its API, and someone who types /help. */
async function askGateway(build: string) {
  const syncs = [];
  const inngest = await serve(({ url, body }, response) => {
    if (url.startsWith("/fn/register")) syncs.push(body);
    response.json(200, { ok: true });
  });
  const env = { USHER_ENGINE: "inngest", INNGEST_DEV: inngest.url };
  const config = { heartbeat: { checks: [{ id: "disk", kind: "disk", path: ".", cron: "0 4 29 2 *" }] } };
  const answers = { openapi: undefined, metrics: [], chatCommands: [] };
  await withWorld({ entry: entryOf(build), env, config }, async (world) => {
    await until(() => syncs[0], "the gateway to register its functions");
    answers.openapi = (await world.api("/openapi.json")).body;
    answers.metrics = matches(await (await fetch(`${world.gateway.url}/metrics`)).text(), /^# TYPE (.+)/gm);
    answers.chatCommands = matches(await world.chat().command("/help"), /(?:^|\s)(\/\w+)/g);
  }).finally(inngest.close);
  const functions = syncs[0].functions.flatMap(({ id, triggers, cancel = [] }) => [
    `function ${id}`,
    ...triggers.flatMap(({ event }) => (event ? `${event} starts ${id}` : [])),
    ...cancel.map(({ event }) => `${event} cancels ${id}`),
  ]);
  return { ...answers, functions };
}

export async function surfaceOf(build: string) {
  const { values, config, events } = JSON.parse(await node(build, "--input-type=module", "-e", DESCRIBE_PACKAGE));
  const { exports, bin } = JSON.parse(readFileSync(join(build, "package.json"), "utf8"));
  return {
    ...(await askGateway(build)),
    config,
    events,
    commands: await commandsOf(build),
    variables: variablesOf(build),
    exports: [
      ...Object.keys(bin).map((name) => `the program ${name}`),
      ...Object.keys(exports).map((path) => `the entry point ${path}`),
      ...values.map((name) => `the value ${name}`),
      ...declaredIn(join(build, exports["."].types)).map((name) => `the type of ${name}`),
    ],
  };
}

function routeBreaks(route: string, before, after): string[] {
  if (!after) return [`${route} is gone`];
  const inputOf = ({ parameters = [], requestBody }) => ({
    properties: {
      ...Object.fromEntries(parameters.map(({ name, schema }) => [name, schema])),
      ...(requestBody && { body: requestBody.content["application/json"]?.schema }),
    },
    required: parameters.filter(({ required }) => required).map(({ name }) => name),
  });
  const answers = Object.entries(before.responses).flatMap(([status, { content = {} }]) => {
    const name = `${route} ${status}`;
    if (!after.responses[status]) return `${name} is gone`;
    return Object.entries(content).flatMap(([type, { schema = {} }]) => {
      const now = after.responses[status].content?.[type];
      return schemaBreaks(name, schema, now && (now.schema ?? {}), "output");
    });
  });
  return [...schemaBreaks(route, inputOf(before), inputOf(after), "input"), ...answers];
}

type Surface = Awaited<ReturnType<typeof surfaceOf>>;

/** For each part of the surface, what a user of `before` would miss in `after`. */
export function breaksBetween(before: Surface, after: Surface): Record<keyof Surface, string[]> {
  const gone = (part) => before[part].filter((name) => !after[part].includes(name)).map((name) => `${name} is gone`);
  return {
    openapi: Object.entries(before.openapi.paths).flatMap(([path, methods]) =>
      Object.entries(methods).flatMap(([method, operation]) =>
        routeBreaks(`${method.toUpperCase()} ${path}`, operation, after.openapi.paths[path]?.[method]),
      ),
    ),
    config: schemaBreaks("config", before.config, after.config, "input"),
    events: schemaBreaks("events", before.events, after.events, "input"),
    commands: gone("commands"),
    chatCommands: gone("chatCommands"),
    variables: gone("variables"),
    functions: gone("functions"),
    metrics: gone("metrics"),
    exports: gone("exports"),
  };
}
