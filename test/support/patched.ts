/** Copies of today's build with something broken on purpose, to show that a test or a checker would notice. */
import { execFileSync } from "node:child_process";
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";

/** Replaces `from` wherever it is in `where`: a file under dist/, or the start of the paths of several. */
export type Patch = [where: string, from: string, to: string];

/** The files that tsc wrote, as paths under `dist`. The bundle holds second copies of them, mixed with libraries. */
export function compiledFiles(dist: string): string[] {
  return readdirSync(dist, { recursive: true, encoding: "utf8" }).filter(
    (path) => /\.[jt]s$/.test(path) && !path.startsWith("src/bundle/"),
  );
}

/** The files that the patches change, with their new code. A patch that finds nothing to change is an error. */
export function patchedFiles(dist: string, patches: Patch[]): Map<string, string> {
  const paths = compiledFiles(dist);
  const changed = new Map<string, string>();
  const read = (path: string) => changed.get(path) ?? readFileSync(join(dist, path), "utf8");
  for (const [where, from, to] of patches) {
    const found = paths.filter((path) => path.startsWith(where) && read(path).includes(from));
    if (found.length === 0) throw new Error(`dist/${where} no longer has the code to patch: ${from}`);
    for (const path of found) changed.set(path, read(path).split(from).join(to));
  }
  return changed;
}

/**
 * Returns the folder of a build that is not bundled, so its command loads the files that are patched, or that another
 * module imports. It is inside node_modules, so that it finds the same packages.
 */
export function unbundledBuild(name: string, patches: Patch[] = []): string {
  const build = resolve("node_modules/.cache/usher-builds", name);
  const dist = join(build, "dist");
  rmSync(build, { recursive: true, force: true });
  cpSync("package.json", join(build, "package.json"));
  cpSync("dist/src/console", join(dist, "src/console"), { recursive: true });
  execFileSync("npx", ["tsc", "--noCheck", "--outDir", dist], { stdio: "inherit" });
  for (const [path, code] of patchedFiles(dist, patches)) writeFileSync(join(dist, path), code);
  return build;
}

export const entryOf = (build: string): string => join(build, "dist/src/cli/main.js");
