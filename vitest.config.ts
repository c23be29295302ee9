import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: "test/support/prerequisites.ts",
    // Most tests wait on other processes, so more run at once than there are cores.
    maxWorkers: 3,
    maxConcurrency: 12,
    testTimeout: 90_000,
    hookTimeout: 90_000,
  },
});
