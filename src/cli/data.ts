/** The commands that move and erase stored data. */
import { createReadStream, createWriteStream, existsSync, mkdirSync, rmSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { coreVariables, loadEnv } from "../config/env.ts";
import { exportStore, importStore } from "../store/backup.ts";
import { openStore } from "../store/open.ts";
import type { Store } from "../store/store.ts";
import { parseEnv } from "../util/env.ts";
import { plural } from "../util/text.ts";
import { decodeStream } from "../util/wire.ts";
import { Client } from "./client.ts";
import { CliError } from "./exit.ts";
import { print } from "./output.ts";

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

export async function exportTo(file: string | undefined, json: boolean): Promise<void> {
  if (file && existsSync(file)) throw new CliError(`${file} exists already.`);
  await withStore("read", async (store) => {
    const lines = Readable.from(exportStore(store));
    if (!file) return pipeline(lines, process.stdout);
    await pipeline(lines, createWriteStream(file, { flags: "wx", mode: 0o600 })).catch((error: Error) => {
      rmSync(file, { force: true });
      throw new CliError(`Could not export to ${file}: ${error.message}`);
    });
    print(json, { file }, () => `Exported ${store.location} to ${file}.`);
  });
}

export async function importFrom(file: string, json: boolean): Promise<void> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new CliError(`There is no file ${file}.`);
  const read = (): AsyncIterable<string> =>
    createInterface({ input: Readable.from(decodeStream(createReadStream(file), file)) });
  const tally = await withStore("write", (store) => importStore(store, read));
  const { chats, messages, records } = tally;
  const counts = `${plural(chats, "chat")}, ${plural(messages, "message")} and ${plural(records, "record")}`;
  print(json, tally, () => `Imported ${counts}.`);
}

export async function forget(chatId: string, json: boolean): Promise<void> {
  print(json, await new Client().call("DELETE", `/v1/chats/${encodeURIComponent(chatId)}`), () => `Erased ${chatId}.`);
}
