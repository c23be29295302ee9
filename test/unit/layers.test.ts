/** Imports point one way. */
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { expect, test } from "vitest";

/** Each folder may use those in the rows below its own, and those in its row. `config` and loose files are for all. */
const LAYERS = [
  ["cli", "console"],
  ["app.ts"],
  ["http", "functions"],
  ["checks", "operator"],
  ["gateway", "tasks"],
  ["agent", "channels", "engine"],
  ["store", "telemetry"],
  ["queue"],
  ["util"],
];

const files = ["src", "functions"].flatMap((root) =>
  readdirSync(root, { recursive: true })
    .filter((name) => name.endsWith(".ts"))
    .map((name) => join(root, name)),
);
const partOf = (path) => (path.startsWith("functions") ? "functions" : relative("src", path).split(/[/\\]/)[0]);
const layerOf = (path) => LAYERS.findIndex((row) => row.includes(partOf(path)));

const imports = files.flatMap((file) =>
  [...readFileSync(file, "utf8").matchAll(/(?:from |import\()"([^"]+)"/g)].map(([, target]) => ({
    file,
    target: target.startsWith(".") ? join(dirname(file), target) : target,
    isOurs: target.startsWith("."),
  })),
);
const offenders = (isWrong) => imports.filter(isWrong).map(({ file, target }) => `${file} → ${target}`);

test("every folder has its place in the layers", () => {
  const folders = readdirSync("src", { withFileTypes: true }).filter((entry) => entry.isDirectory());
  expect(folders.map(({ name }) => name).filter((name) => !LAYERS.flat().includes(name))).toEqual(["config"]);
});

test("no folder imports from one above it", () => {
  expect(imports.length).toBeGreaterThan(300);
  expect(
    offenders(({ file, target, isOurs }) => isOurs && layerOf(target) >= 0 && layerOf(target) < layerOf(file)),
  ).toEqual([]);
});

test("the policy imports nothing but itself, and reads no clock", () => {
  expect(
    offenders(
      ({ file, target, isOurs }) => partOf(file) === "queue" && !(isOurs && ["queue", "util"].includes(partOf(target))),
    ),
  ).toEqual([]);
  const impure = files.filter(
    (file) => partOf(file) === "queue" && /Date\b|setTimeout|Math\.random|await /.test(readFileSync(file, "utf8")),
  );
  expect(impure).toEqual([]);
});

test("only app.ts imports the functions, and only the engine's folder knows which engine runs", () => {
  const crosses =
    (part) =>
    ({ file, target, isOurs }) =>
      isOurs && partOf(target) === part && partOf(file) !== part;
  expect(offenders((each) => crosses("functions")(each) && partOf(each.file) !== "app.ts")).toEqual([]);
  expect(offenders((each) => crosses("engine")(each) && /embedded|server\.ts/.test(each.target))).toEqual([]);
});
