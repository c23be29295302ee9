/** What the recording of a fixture and its opening have in common. */
import { join } from "node:path";
import { FORMAT_VERSION } from "../../src/store/store.ts";

export const folderOf = (format = FORMAT_VERSION) => join(import.meta.dirname, `format-${format}`);

const LEAP_DAY = "0 4 29 2 *";

export const config = {
  notify: "telegram:1",
  retentionDays: 36_500,
  routing: { queue: { batchMs: 0, debounceMs: 0 } },
  heartbeat: {
    cron: LEAP_DAY,
    checks: [{ id: "backup", kind: "command", command: ["false"], alertAfter: 1, deliver: "direct" }],
  },
};
