/** The workspace's layout: where a path leads, and what reading or writing there amounts to. */

import { lstat, readdir, readlink, realpath, rm } from "node:fs/promises";
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import type { Outside } from "../../queue/authority/permit.ts";
import { union } from "../../queue/authority/permit.ts";
import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";
import { InputError } from "../../util/errors.ts";
import { hash } from "../../util/hash.ts";

/** The files of the system prompt, in order. The private ones stay out of a member's turn. */
export const PROMPT_FILES = { shared: ["AGENTS.md", "SOUL.md"], private: ["USER.md", "MEMORY.md"] };
const SLUG_CHARS = 40;

export interface Place {
  /** With every link followed. */
  path: string;
  /** `instructions` enter prompts or checks, as skills do. `own` is the chat's folder. */
  area: "instructions" | "skills" | "own" | "other";
}

export class Workspace {
  readonly root: string;
  readonly #instructions: readonly string[];
  readonly #origin: string;
  /** The outside text that was in view when each file was written, by its path from `#origin`. */
  readonly #marks: Collection<Outside[]>;

  /** `checkFiles` are what checks read or run: a checklist, a script. `origin` is the default agent's workspace. */
  constructor(root: string, checkFiles: readonly string[], store: Store, origin = root) {
    this.root = root;
    this.#origin = origin;
    this.#instructions = [...PROMPT_FILES.shared, ...PROMPT_FILES.private, ...checkFiles].map((name) =>
      resolve(root, name),
    );
    this.#marks = new Collection(store, "outside-files");
  }

  /** `own` reads the path from the chat's folder, except where it names a skill or a file of instructions. */
  async locate(path: string, chatId: string, from: "root" | "own"): Promise<Place> {
    const folder = this.#folderOf(chatId);
    const named = await this.#place(path, folder).catch((error: unknown) => {
      if (from === "root") throw error;
    });
    if (named && (from === "root" || named.area !== "other")) return named;
    return this.#place(resolve(folder, path), folder, path);
  }

  async outsideIn(paths: readonly string[]): Promise<Outside[]> {
    const marks = await Promise.all(paths.map(async (path) => this.#marks.get(await this.#keyOf(path))));
    return union(...marks);
  }

  /** Folders are marked too, since their names are shown in a listing. `replaced`: nothing of the old text is left. */
  async mark(path: string, outside: readonly Outside[], replaced: boolean): Promise<void> {
    await this.#marks.update(await this.#keyOf(path), (earlier) => {
      const all = union(replaced ? [] : earlier, outside);
      return all.length > 0 ? all : undefined;
    });
  }

  async erase(chatId: string): Promise<void> {
    const folder = this.#folderOf(chatId);
    await rm(folder, { recursive: true, force: true });
    const prefix = await this.#keyOf((await real(folder)) ?? folder);
    for (const [key] of await this.#marks.entries()) if (contains(prefix, key)) await this.#marks.set(key, undefined);
  }

  /** The hash keeps apart the ids that differ only in case, or in signs that a file's name cannot hold. */
  #folderOf(chatId: string): string {
    return join(
      this.root,
      "members",
      `${chatId.replace(/\W+/g, "-").slice(0, SLUG_CHARS)}-${hash(chatId).slice(0, 12)}`,
    );
  }

  async #keyOf(path: string): Promise<string> {
    return fold(relative((await real(this.#origin)) ?? this.#origin, path));
  }

  async #place(given: string, folder: string, shownAs = given): Promise<Place> {
    const path = await inside(this.root, given, shownAs);
    const skills = join(this.root, "skills");
    const each = (await readdir(skills).catch(() => [])).flatMap((name) => [
      join(skills, name),
      join(skills, name, "SKILL.md"),
    ]);
    // A link is followed on both sides: AGENTS.md may be a link to the file that is named.
    const isIn = async (places: readonly string[]): Promise<boolean> =>
      (await Promise.all(places.map(target))).some((place) => contains(fold(place), fold(path)));
    if (await isIn(this.#instructions)) return { path, area: "instructions" };
    if (await isIn([skills, ...each])) return { path, area: "skills" };
    return { path, area: contains((await real(folder)) ?? folder, path) ? "own" : "other" };
  }
}

/** On macOS and Windows, agents.md is AGENTS.md. */
function fold(path: string): string {
  return path.normalize("NFKC").toLowerCase();
}

/** Where a path leads, even through a link to a file that does not exist yet. */
async function target(path: string): Promise<string> {
  const found = await real(path);
  if (found) return found;
  const linked = resolve(dirname(path), await readlink(path).catch(() => path));
  return (await real(linked)) ?? linked;
}

export function contains(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way.split(sep)[0] !== ".." && !isAbsolute(way);
}

/** Where a path really leads, with every link followed, provided that is inside the workspace. */
export async function inside(workspace: string, path: string, shownAs = path): Promise<string> {
  const [root, target] = await Promise.all([real(workspace), real(resolve(workspace, path))]);
  if (!root || !target || !contains(root, target)) throw new InputError(`${shownAs} is outside the workspace.`);
  return target;
}

/** Works for a path that does not exist yet, but not through a link to one, since writing would follow it. */
async function real(path: string): Promise<string | undefined> {
  const found = await realpath(path).catch(() => undefined);
  // Anything but a link that is there now was made since the first look.
  if (found || (await lstat(path).catch(() => undefined))?.isSymbolicLink()) return found;
  const parent = await real(dirname(path));
  return parent && join(parent, basename(path));
}
