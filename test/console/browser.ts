import { chromium } from "playwright-core";
import { found } from "../support/world.ts";

const VIEWPORT = { width: 1280, height: 800 };

/** One page, with a record of what it requested, what its policy refused, and what it threw. */
export async function openBrowser() {
  const browser = await chromium.launch({ executablePath: found.chromium, args: ["--disable-gpu", "--disable-quic"] });
  const page = await browser.newPage({ viewport: VIEWPORT, reducedMotion: "reduce" });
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

/** Leaves the page blank, signed out and as it was opened. Opening a new one takes several times as long. */
export async function resetPage(page) {
  if (page.url() === "about:blank") return;
  await page.evaluate(() => sessionStorage.clear());
  await page.goto("about:blank");
  await page.setViewportSize(VIEWPORT);
  await page.emulateMedia({ colorScheme: "light" });
}
