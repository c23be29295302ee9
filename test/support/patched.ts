/** Copies of today's build with something broken on purpose, to show that a test or a checker would notice. */
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";

/** Replaces `from` wherever it is in `where`: a file under dist/, or the start of the paths of several. */
export type Patch = [where: string, from: string, to: string];

/** The files that the patches change, with their new code. A patch that finds nothing to change is an error. */
export function patchedFiles(patches: Patch[]): Map<string, string> {
  const paths = readdirSync("dist", { recursive: true, encoding: "utf8" }).filter((path) => /\.[jt]s$/.test(path));
  const changed = new Map<string, string>();
  const read = (path: string) => changed.get(path) ?? readFileSync(join("dist", path), "utf8");
  for (const [where, from, to] of patches) {
    const found = paths.filter((path) => path.startsWith(where) && read(path).includes(from));
    if (found.length === 0) throw new Error(`dist/${where} no longer has the code to patch: ${from}`);
    for (const path of found) changed.set(path, read(path).split(from).join(to));
  }
  return changed;
}

/** Returns the copy's folder. It is inside node_modules, so that it finds the same packages. */
export function patchedBuild(name: string, patches: Patch[]): string {
  const copy = resolve("node_modules/.cache/usher-patched", name);
  rmSync(copy, { recursive: true, force: true });
  cpSync("dist", join(copy, "dist"), { recursive: true });
  cpSync("package.json", join(copy, "package.json"));
  for (const [path, code] of patchedFiles(patches)) writeFileSync(join(copy, "dist", path), code);
  return copy;
}
