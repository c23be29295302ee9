/** Builds the last release from git history, with its own lockfile. The build is kept for the next run. */
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { entryOf } from "../support/patched.ts";

/** Release 0.1.0. */
const COMMIT = "5359c0e90993b683bdb75c0db235afa1cdae0b18";

/** Outside the repository, where Node cannot fall back on today's node_modules. */
export const RELEASE = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "usher", `release-${COMMIT}`);

export default function buildRelease(): void {
  if (existsSync(entryOf(RELEASE))) return;
  if (spawnSync("git", ["cat-file", "-e", `${COMMIT}^{commit}`]).status !== 0) {
    throw new Error(
      `The upgrade tests build the released commit ${COMMIT.slice(0, 7)}, which is not in this folder's git history. ` +
        "In a shallow clone, run `git fetch --unshallow` first.",
    );
  }
  console.log(`Building the release in ${RELEASE}`);
  mkdirSync(dirname(RELEASE), { recursive: true });
  // It gets its name last, so a build that was cut short is never taken for a whole one.
  const cwd = mkdtempSync(`${RELEASE}.`);
  const run = (command: string, ...args: string[]) => execFileSync(command, args, { cwd, stdio: "inherit" });
  try {
    execFileSync("git", ["archive", "--output", join(cwd, "source.tar"), COMMIT]);
    run("tar", "-xf", "source.tar");
    run("npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error");
    run("npm", "run", "--silent", "build");
    rmSync(RELEASE, { recursive: true, force: true });
    renameSync(cwd, RELEASE);
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}
