import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

export const executablePath = (process.env.PATH ?? "")
  .split(delimiter)
  .flatMap((folder) => ["chromium", "chromium-browser"].map((name) => join(folder, name)))
  .find((path) => existsSync(path));

if (!executablePath) {
  if (process.env.TEST_REQUIRE?.split(",").includes("chromium")) {
    throw new Error("The chromium suites cannot run: install chromium.");
  }
  // Vitest shows nothing that a skipped file writes through `console`.
  process.stderr.write("SKIPPED: the suites that need chromium. To run them, install chromium.\n");
}

/** One page, with a record of what it requested, what its policy refused, and what it threw. */
export async function openBrowser() {
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 }, reducedMotion: "reduce" });
  const seen = { requests: [], violations: [], errors: [] };
  page.setDefaultTimeout(45_000);
  page.on("request", (request) => seen.requests.push(request.url()));
  page.on("pageerror", (error) => seen.errors.push(error));
  await page.exposeFunction("violated", (directive) => seen.violations.push(directive));
  await page.addInitScript(() =>
    addEventListener("securitypolicyviolation", (event) => window.violated(event.effectiveDirective)),
  );
  return { browser, page, seen };
}
