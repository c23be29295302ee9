/** npm run test:upgrade. Its first run builds the release, which needs the registry, so it is no part of `npm test`. */
import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/upgrade/*.upgrade.ts"],
    globalSetup: ["test/upgrade/release.ts", "test/support/prerequisites.ts"],
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
