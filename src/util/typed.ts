/** Spells a command for a hint, the way that this user has to type it. */
import { existsSync, realpathSync } from "node:fs";
import { delimiter, dirname, join, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";

const PACKAGE = resolve(fileURLToPath(new URL("../../..", import.meta.url)));
const MAIN = join(PACKAGE, "dist", "src", "cli", "main.js");
const INSTALLED = join("node_modules", "usher-gateway");
/** The commands that package.json has a script for. */
const SCRIPTS: Record<string, string> = { start: "npm start", setup: "npm run setup" };

/**
 * `typed("status")` is "usher status", "npx usher status" in a project, or "npm run usher -- status" in a clone.
 * Failing those it holds a path, so strangers get `typedForAnyone`.
 */
export function typed(words: string): string {
  // A program that bundles Usher has no file to name.
  if (isOnPath() || !existsSync(MAIN)) return `usher ${words}`;
  if (process.cwd() === PACKAGE)
    return SCRIPTS[words] ?? `npm run usher -- ${words}`.replace(/^npm run usher -- setup /, "npm run setup -- ");
  // Anywhere else, npx would fetch whichever package is named "usher".
  if (isInstalledFor(process.cwd())) return `npx usher ${words}`;
  return `node ${shellWord(MAIN)} ${words}`;
}

/** The same for an answer that anyone can get, which must not tell where Usher is installed. */
export function typedForAnyone(words: string): string {
  return typed(words).replace(shellWord(MAIN), "<Usher's folder>/dist/src/cli/main.js");
}

/** The command that installs a package where Usher will find it. */
export function typedInstall(name: string): string {
  if (process.cwd() === PACKAGE || isInstalledFor(process.cwd())) return `npm install ${name}`;
  if (isOnPath() && PACKAGE.endsWith(INSTALLED)) return `npm install -g ${name}`;
  return `npm install --prefix ${shellWord(PACKAGE)} ${name}`;
}

export function shellWord(text: string): string {
  if (process.platform === "win32") return /^[\w.:\\/-]+$/.test(text) ? text : `"${text}"`;
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

function isOnPath(): boolean {
  // npm adds these folders to the PATH, but only for what it runs itself.
  const folders = (process.env.PATH ?? "").split(delimiter).filter((each) => !each.endsWith(`node_modules${sep}.bin`));
  return folders.some(
    (folder) =>
      leadsTo(join(folder, "usher"), MAIN) ||
      (existsSync(join(folder, "usher.cmd")) && leadsTo(join(folder, INSTALLED), PACKAGE)),
  );
}

function isInstalledFor(folder: string): boolean {
  return leadsTo(join(folder, INSTALLED), PACKAGE) || (dirname(folder) !== folder && isInstalledFor(dirname(folder)));
}

function leadsTo(path: string, target: string): boolean {
  return existsSync(path) && realpathSync(path) === target;
}
