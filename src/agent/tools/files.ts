import { lstat, mkdir, readdir, readFile, realpath, stat, writeFile } from "node:fs/promises";
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import { z } from "zod";
import { InputError } from "../../util/errors.ts";
import { MIB } from "../../util/units.ts";
import { decodeText } from "../../util/wire.ts";
import { defineTool, type Tool } from "./tool.ts";

const MAX_FILE_MIB = 10;
const PAGE_CHARS = 30_000;

export function contains(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way.split(sep)[0] !== ".." && !isAbsolute(way);
}

/** Where a path really leads, with every link followed, provided that is inside the workspace. */
export async function inside(workspace: string, path: string): Promise<string> {
  const [root, target] = await Promise.all([real(workspace), real(resolve(workspace, path))]);
  if (!root || !target || !contains(root, target)) throw new InputError(`${path} is outside the workspace.`);
  return target;
}

/** Works for a path that does not exist yet, but not through a link to one, since writing would follow it. */
async function real(path: string): Promise<string | undefined> {
  const found = await realpath(path).catch(() => undefined);
  if (found || (await lstat(path).catch(() => undefined))) return found;
  const parent = await real(dirname(path));
  return parent && join(parent, basename(path));
}

export function fileTools(workspace: string): Record<string, Tool> {
  async function read(path: string): Promise<string> {
    const file = await inside(workspace, path);
    const stats = await stat(file).catch(() => undefined);
    if (!stats?.isFile()) throw new InputError(`There is no file at ${path}.`);
    if (stats.size > MAX_FILE_MIB * MIB) throw new InputError(`${path} is larger than ${MAX_FILE_MIB} MiB.`);
    return decodeText(await readFile(file), path);
  }

  async function write(path: string, content: string): Promise<string> {
    const file = await inside(workspace, path);
    if ((await stat(file).catch(() => undefined))?.isFile() === false) throw new InputError(`${path} is not a file.`);
    await mkdir(dirname(file), { recursive: true });
    await writeFile(file, content);
    return `Wrote ${path}.`;
  }

  const path = z.string();
  return {
    read_file: defineTool({
      description: "Read a text file in the workspace.",
      input: z.object({ path, offset: z.number().min(0).optional() }),
      readOnly: true,
      async execute({ path, offset = 0 }) {
        const text = await read(path);
        const end = offset + PAGE_CHARS;
        return text.slice(offset, end) + (end < text.length ? `\n[Read on with offset ${end}]` : "") || "[Empty]";
      },
    }),
    list_files: defineTool({
      description: "List a folder of the workspace.",
      input: z.object({ path: path.optional() }),
      readOnly: true,
      async execute({ path = "." }) {
        const entries = await readdir(await inside(workspace, path), { withFileTypes: true }).catch((error) => {
          if (error instanceof InputError || path !== ".") throw error;
          return [];
        });
        return (
          entries
            .map((entry) => entry.name + (entry.isDirectory() ? "/" : ""))
            .sort()
            .join("\n") || "[Empty]"
        );
      },
    }),
    write_file: defineTool({
      description: "Create or replace a file in the workspace.",
      input: z.object({ path, content: z.string() }),
      idempotent: true,
      execute: ({ path, content }) => write(path, content),
    }),
    edit_file: defineTool({
      description: "Replace the one occurrence of `old` in a workspace file.",
      input: z.object({ path, old: z.string().min(1), new: z.string() }),
      async execute(edit) {
        const text = await read(edit.path);
        // Models write \n, whatever the file has.
        const inStyle = (part: string): string => (text.includes("\r\n") ? part.replace(/\r?\n/g, "\r\n") : part);
        const parts = text.split(inStyle(edit.old));
        if (parts.length !== 2)
          throw new InputError(`That text occurs ${parts.length - 1} times in ${edit.path}, not once.`);
        return write(edit.path, parts.join(inStyle(edit.new)));
      },
    }),
  };
}
