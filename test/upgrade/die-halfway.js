/**
 * Loaded into today's gateway with --import. It kills the process with SIGKILL just before a write at which no earlier
 * start was killed, so each start takes the upgrade one write further. The file named by KILLED_AT lists the places.
 */
import { appendFileSync, readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import Database from "libsql";

const entry = pathToFileURL(process.argv[1]);
const { RedisStore } = await import(new URL("../store/redis.js", entry));
const { SqliteStore } = await import(new URL("../store/sqlite.js", entry));

const earlier = readFileSync(process.env.KILLED_AT, "utf8").split("\n");

function dieAt(place, first = () => {}) {
  if (earlier.includes(place)) return;
  first();
  appendFileSync(process.env.KILLED_AT, `${place}\n`);
  process.kill(process.pid, "SIGKILL");
}

const { exec } = Database.prototype;
Database.prototype.exec = function (sql) {
  const [half] = /^.*?ALTER TABLE.*?;/s.exec(sql) ?? [];
  if (half) dieAt("half of the new columns", () => exec.call(this, half));
  return exec.call(this, sql);
};

for (const { prototype } of [SqliteStore, RedisStore]) {
  const { swapRecord, commit } = prototype;
  prototype.swapRecord = function (collection, key, ...rest) {
    if (collection !== "leaders") dieAt(`record ${collection}/${key}`);
    return swapRecord.call(this, collection, key, ...rest);
  };
  prototype.commit = async function (change) {
    const result = await commit.call(this, change);
    if (result === "committed") dieAt("one chat in the new shape");
    return result;
  };
}
