import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { typed } from "../util/typed.ts";
import { print, table } from "./output.ts";

const AGENTS = `You are the assistant of the person who runs this gateway. You answer in chat, and you watch their systems.
When something needs their attention, say what happened and what you would do about it, in that order.
`;

export function shippedPath(name: string): string {
  return fileURLToPath(new URL(`../../../${name}`, import.meta.url));
}

/** Reads a template from the package. A clone of the repository runs with these same files. */
export function shipped(name: string): string {
  return readFileSync(shippedPath(name), "utf8");
}

/** The files that a new folder gets, by path. */
export function starterFiles(): Record<string, string> {
  return {
    "inngest.config.ts": shipped("inngest.config.ts"),
    ".env": shipped(".env.example"),
    "workspace/AGENTS.md": AGENTS,
    ".gitignore": ".env\n.usher\nnode_modules\n",
  };
}

export function init(json: boolean): void {
  const results = Object.entries(starterFiles()).map(([path, content]) => {
    if (existsSync(path)) return { path, written: false };
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content, { flag: "wx", mode: path === ".env" ? 0o600 : undefined });
    return { path, written: true };
  });
  const rows = results.map(({ path, written }) => [written ? "wrote" : "kept", path]);
  const next = `Put a model's key in .env and run \`${typed("start")}\`, or let \`${typed("setup")}\` ask for it.`;
  print(json, { files: results }, () => `${table(rows)}\n\n${next}`);
}
