/** The commands that move and erase stored data. */
import { createReadStream, createWriteStream, existsSync, mkdirSync, rmSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { coreVariables, loadEnv } from "../config/env.ts";
import { configPath, loadConfig } from "../config/file.ts";
import { exportStore, importStore } from "../store/backup.ts";
import { openStore } from "../store/open.ts";
import type { Store } from "../store/store.ts";
import { parseEnv } from "../util/env.ts";
import { tokenPath } from "../util/secrets.ts";
import { paragraphs, plural } from "../util/text.ts";
import { decodeStream } from "../util/wire.ts";
import { Client } from "./client.ts";
import { CliError } from "./exit.ts";
import { nearby, print, table } from "./output.ts";

const SAME_TOKEN =
  "Ping URLs and API clients get 401 unless this gateway has the old one's token: its data folder's `token` file, or its USHER_TOKEN.";

async function withStore<T>(access: "read" | "write", work: (store: Store) => Promise<T>): Promise<T> {
  const { REDIS_URL: redisUrl, USHER_DATA_DIR } = parseEnv(coreVariables, loadEnv(process.cwd()));
  const dataDir = resolve(USHER_DATA_DIR);
  if (!redisUrl && access === "write") mkdirSync(dataDir, { recursive: true, mode: 0o700 });
  if (!redisUrl && access === "read" && !existsSync(join(dataDir, "usher.db"))) {
    throw new CliError(`There is no store in ${dataDir}; set USHER_DATA_DIR or REDIS_URL.`);
  }
  const store = await openStore({ redisUrl, dataDir, lock: access === "write" }, { info() {} });
  return work(store).finally(() => store.close());
}

interface Companion {
  path: string;
  /** What it holds, or what fails without it. */
  why: string;
  exists: boolean;
}

/** What a gateway needs besides its store. An export leaves these out, since they are files and secrets. */
async function companions(): Promise<Companion[]> {
  const env = loadEnv(process.cwd());
  const { USHER_CONFIG, USHER_DATA_DIR, USHER_TOKEN } = parseEnv(coreVariables, env);
  // A config that is broken, or not copied yet, must not stop a backup.
  const config = await loadConfig(process.cwd(), USHER_CONFIG).catch(() => undefined);
  const agents = config ? [config.agent, ...Object.values(config.agents)] : [{ workspace: "workspace" }];
  const reasons = new Map([
    [resolve(".env"), "keys and tokens"],
    [configPath(process.cwd(), USHER_CONFIG), "the settings and checks"],
    ...agents.map(({ workspace }) => [resolve(workspace), "an agent's instructions and files"] as const),
  ]);
  if (!USHER_TOKEN) reasons.set(tokenPath(resolve(USHER_DATA_DIR)), "the API token, which ping URLs are made from");
  return [...reasons].map(([path, why]) => ({ path: nearby(path), why, exists: existsSync(path) }));
}

function listed(heading: string, files: Companion[]): string {
  const rows = files.map(({ path, why }) => [path, why]);
  return rows.length > 0 ? `${heading}\n${table(rows, "  ")}` : "";
}

export async function exportTo(file: string | undefined, json: boolean): Promise<void> {
  if (file && existsSync(file)) throw new CliError(`${file} exists already.`);
  const others = (await companions()).filter(({ exists }) => exists);
  const advice = listed("An export holds no files or secrets. For a whole backup, also copy:", others);
  await withStore("read", async (store) => {
    const lines = Readable.from(exportStore(store));
    if (!file) {
      await pipeline(lines, process.stdout);
      // Only for a person, since cron mails whatever a nightly backup prints.
      if (advice && process.stderr.isTTY) console.error(advice);
      return;
    }
    await pipeline(lines, createWriteStream(file, { flags: "wx", mode: 0o600 })).catch((error: Error) => {
      rmSync(file, { force: true });
      throw new CliError(`Could not export to ${file}: ${error.message}`);
    });
    const alsoCopy = others.map(({ path }) => path);
    print(json, { file, alsoCopy }, () => paragraphs(`Exported ${store.location} to ${file}.`, advice));
  });
}

export async function importFrom(file: string, json: boolean): Promise<void> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new CliError(`There is no file ${file}.`);
  const read = (): AsyncIterable<string> =>
    createInterface({ input: Readable.from(decodeStream(createReadStream(file), file)) });
  const tally = await withStore("write", (store) => importStore(store, read));
  const { chats, messages, records } = tally;
  const counts = `${plural(chats, "chat")}, ${plural(messages, "message")} and ${plural(records, "record")}`;
  const missing = (await companions()).filter(({ exists }) => !exists);
  print(json, { ...tally, missing: missing.map(({ path }) => path) }, () =>
    paragraphs(
      `Imported ${counts}.`,
      listed(
        "These are not in an export, and not here. Before you start, copy those that the old gateway had:",
        missing,
      ),
      SAME_TOKEN,
    ),
  );
}

export async function forget(chatId: string, json: boolean): Promise<void> {
  // Erasing a large chat can take longer than a request is usually given.
  const response = await new Client().request("DELETE", `/v1/chats/${encodeURIComponent(chatId)}`, { signal: null });
  print(json, await response.json(), () => `Erased ${chatId}.`);
}
