/** The test's own settings, and a check that is a function. It does what the test's server tells it to. */
import { defineCheck, defineConfig } from "usher-gateway";

const settings = JSON.parse(process.env.TEST_CONFIG);

const own = defineCheck({
  id: "own",
  timeoutMs: 90_000,
  async run({ signal }) {
    const { returns, throws } = await (await fetch(process.env.TEST_CHECK_URL, { signal })).json();
    if (throws) throw new Error(throws);
    return returns;
  },
});

export default defineConfig({
  ...settings,
  heartbeat: { ...settings.heartbeat, checks: [...settings.heartbeat.checks, own] },
});
