/** Spells a command for a hint, the way that this user has to type it. */
import { basename, join, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";

const PACKAGE = resolve(fileURLToPath(new URL("../../..", import.meta.url)));
/** The commands that package.json has a script for. */
const SCRIPTS: Record<string, string> = { start: "npm start", setup: "npm run setup" };

/** `typed("status")` is "usher status", "npx usher status" in a project, or "npm run usher -- status" in a clone. */
export function typed(words: string): string {
  // npm puts `usher` on the PATH only for what it runs itself.
  const isOnPath = basename(process.argv[1] ?? "") === "usher" && !process.env.npm_lifecycle_event;
  if (isOnPath) return `usher ${words}`;
  if (PACKAGE.split(sep).includes("node_modules")) return `npx usher ${words}`;
  if (process.cwd() === PACKAGE) return SCRIPTS[words] ?? `npm run usher -- ${words}`;
  return `node ${join(PACKAGE, "dist", "src", "cli", "main.js")} ${words}`;
}
