import { chromium } from "playwright-core";
import { found } from "../support/world.ts";

/** One page, with a record of what it requested, what its policy refused, and what it threw. */
export async function openBrowser() {
  const browser = await chromium.launch({ executablePath: found.chromium, args: ["--disable-gpu", "--disable-quic"] });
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
