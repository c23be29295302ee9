/** The test's own settings, and two checks that are functions. They do what the test's server tells them to. */
import { defineCheck, defineConfig } from "usher-gateway";

const settings = JSON.parse(process.env.TEST_CONFIG);

const functions = ["stuck", "faulty"].map((id) =>
  defineCheck({
    id,
    timeoutMs: 90_000,
    async run({ signal }) {
      const { returns, throws } = await (await fetch(`${process.env.TEST_CHECK_URL}/${id}`, { signal })).json();
      if (throws) throw new Error(throws);
      return returns;
    },
  }),
);

export default defineConfig({
  ...settings,
  heartbeat: { ...settings.heartbeat, checks: [...settings.heartbeat.checks, ...functions] },
});
