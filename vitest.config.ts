import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: "test/support/prerequisites.ts",
    // Most tests wait on other processes, so more run at once than there are cores.
    maxWorkers: 4,
    // Workers keep their imports from one file to the next; what is under test has no module-level state.
    isolate: false,
    maxConcurrency: 12,
    testTimeout: 90_000,
    hookTimeout: 90_000,
  },
});
