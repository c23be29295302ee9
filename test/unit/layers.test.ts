/** Imports point one way. */
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { expect, test } from "vitest";

/** Each part may import only from itself, and from those in the rows below its own. */
const LAYERS = [
  ["cli", "console", "index.ts"],
  ["app.ts"],
  ["config"],
  ["http", "functions"],
  ["operator"],
  ["checks"],
  ["incidents"],
  ["tasks"],
  ["gateway"],
  ["agent", "channels", "engine"],
  ["store"],
  ["telemetry"],
  ["queue"],
  ["util"],
];

const files = ["src", "functions"].flatMap((root) =>
  readdirSync(root, { recursive: true })
    .filter((name) => /\.tsx?$/.test(name))
    .map((name) => join(root, name)),
);
const partOf = (path) => (path.startsWith("functions") ? "functions" : relative("src", path).split(/[/\\]/)[0]);
const layerOf = (path) => LAYERS.findIndex((row) => row.includes(partOf(path)));

/** Imports of types count, and so do those that load on demand. */
const imports = files.flatMap((file) =>
  [...readFileSync(file, "utf8").matchAll(/(?:^(?:import|export|\}).*from |import\()"([^"]+)"/gm)].map(
    ([, target]) => ({
      file,
      target: target.startsWith(".") ? join(dirname(file), target) : target,
      isOurs: target.startsWith("."),
    }),
  ),
);
const crossings = imports.filter(({ file, target, isOurs }) => isOurs && partOf(file) !== partOf(target));
const named = (found) => found.map(({ file, target }) => `${file} → ${target}`);

/** Each cycle of imports that a walk from every file comes upon. */
function cyclesIn(edges) {
  const cycles = [];
  const done = new Set();
  function visit(file, path) {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].join(" → "));
    else if (!done.has(file)) {
      for (const edge of edges) if (edge.file === file) visit(edge.target, [...path, file]);
      done.add(file);
    }
  }
  for (const { file } of edges) visit(file, []);
  return cycles;
}

test("every folder and loose file has its place in the layers", () => {
  expect([...new Set(files.map(partOf))].sort()).toEqual(LAYERS.flat().sort());
});

test("a part imports only from those below it", () => {
  expect(crossings.length).toBeGreaterThan(300);
  expect(named(crossings.filter(({ file, target }) => layerOf(target) <= layerOf(file)))).toEqual([]);
});

test("no file imports itself by way of others", () => {
  expect(cyclesIn(imports)).toEqual([]);
  const backwards = { file: join("src", "util", "errors.ts"), target: join("src", "app.ts") };
  expect(cyclesIn([...imports, backwards])).not.toEqual([]);
});

test("the policy imports only itself and the helpers for text, and reads no clock", () => {
  const policy = imports.filter(({ file }) => partOf(file) === "queue");
  const isPure = ({ target }) => partOf(target) === "queue" || target === join("src", "util", "text.ts");
  expect(named(policy.filter((each) => !isPure(each)))).toEqual([]);
  const pure = [...files.filter((file) => partOf(file) === "queue"), "src/util/text.ts"];
  expect(pure.filter((file) => /Date\b|setTimeout|Math\.random|await /.test(readFileSync(file, "utf8")))).toEqual([]);
});

test("only app.ts imports the functions, and only the engine's folder knows which engine runs", () => {
  const into = (part) => crossings.filter(({ target }) => partOf(target) === part);
  expect(named(into("functions").filter(({ file }) => partOf(file) !== "app.ts"))).toEqual([]);
  expect(named(into("engine").filter(({ target }) => /embedded|server\.ts/.test(target)))).toEqual([]);
});

test("only the command line ends the process", () => {
  const exits = files.filter((file) => /process\.exit\b/.test(readFileSync(file, "utf8")));
  expect([...new Set(exits.map(partOf))]).toEqual(["cli"]);
});
