/** Each layout is a copy of the built module, in the place where npm would put it. */
import { execFile } from "node:child_process";
import { cpSync, mkdirSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { promisify } from "node:util";
import { afterAll, expect, test } from "vitest";
import { scratchDir } from "../support/util.ts";

const scratch = scratchDir();
const at = (...path) => join(realpathSync(scratch.path), ...path);
afterAll(scratch.remove);

const PRINTS_HINTS = `
  import { typed, typedInstall } from "../util/typed.js";
  console.log(JSON.stringify([typed("status"), typed("start"), typed("setup"), typedInstall("x")]));`;

function install(folder, bin = undefined) {
  const main = at(folder, "dist/src/cli/main.js");
  cpSync("dist/src/util/typed.js", at(folder, "dist/src/util/typed.js"));
  mkdirSync(dirname(main));
  writeFileSync(main, PRINTS_HINTS);
  writeFileSync(at(folder, "package.json"), '{ "type": "module" }');
  if (!bin) return main;
  mkdirSync(at(bin), { recursive: true });
  symlinkSync(main, at(bin, "usher"));
  return at(bin, "usher");
}

async function hints(entry, cwd, ...path) {
  mkdirSync(at(cwd), { recursive: true });
  const env = { PATH: path.map((folder) => at(folder)).join(delimiter) };
  return JSON.parse((await promisify(execFile)(process.execPath, [entry], { cwd: at(cwd), env })).stdout);
}

test("in a clone, hints use its npm scripts, and from another folder its path, quoted", async () => {
  const main = install("my clone");
  install("other/lib/node_modules/usher-gateway", "other/bin");
  expect(await hints(main, "my clone", "other/bin")).toEqual([
    "npm run usher -- status",
    "npm start",
    "npm run setup",
    "npm install x",
  ]);
  expect((await hints(main, "elsewhere"))[0]).toBe(`node '${main}' status`);
});

test("after a global install, hints say usher", async () => {
  const bin = install("global/lib/node_modules/usher-gateway", "global/bin");
  expect(await hints(bin, "home", "global/bin")).toEqual([
    "usher status",
    "usher start",
    "usher setup",
    "npm install -g x",
  ]);
});

test("in a project, hints say npx, whether npx runs Usher or the project's own program embeds it", async () => {
  const bin = install("app/node_modules/usher-gateway", "app/node_modules/.bin");
  writeFileSync(at("app/server.mjs"), 'import "usher-gateway/dist/src/cli/main.js";');
  const expected = ["npx usher status", "npx usher start", "npx usher setup", "npm install x"];
  expect(await hints(bin, "app/deep", "app/node_modules/.bin")).toEqual(expected);
  expect(await hints(at("app/server.mjs"), "app")).toEqual(expected);
});

test("from npx's cache, hints give the path, since `npx usher` would fetch another package", async () => {
  const bin = install("_npx/1f/node_modules/usher-gateway", "_npx/1f/node_modules/.bin");
  expect((await hints(bin, "empty", "_npx/1f/node_modules/.bin"))[0]).toBe(`node ${realpathSync(bin)} status`);
});
