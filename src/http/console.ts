/** The console's files. They hold no data, so they need no token; the page asks /v1 for everything. */
import { createHash } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { extname, join, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { type Context, Hono } from "hono";

const FOLDER = fileURLToPath(new URL("../console/", import.meta.url));

/** What the import map in index.html names. Answers are read by the lexer that every channel uses. */
const LIBRARIES = new Map([
  ["lib/preact.js", "preact"],
  ["lib/hooks.js", "preact/hooks"],
  ["lib/jsx-runtime.js", "preact/jsx-runtime"],
  ["lib/marked.js", "marked"],
  ["lib/lexer.js", "../channels/shared/format/lexer.js"],
  ["lib/cut.js", "../channels/shared/format/cut.js"],
]);

const TYPES: Partial<Record<string, string>> = {
  ".html": "text/html",
  ".css": "text/css",
  ".js": "text/javascript",
  ".svg": "image/svg+xml",
};

/** With Trusted Types and no policy, the browser itself refuses to turn any string into markup. */
function policyFor(page: string): string {
  const inline = [...page.matchAll(/<script[^>]*>([^<]+)<\/script>/g)].map(
    ([, script = ""]) => `'sha256-${createHash("sha256").update(script.replaceAll("\r\n", "\n")).digest("base64")}'`,
  );
  return [
    "default-src 'none'",
    ["script-src 'self'", ...inline].join(" "),
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join("; ");
}

async function pathOf(name: string): Promise<string | undefined> {
  const library = LIBRARIES.get(name);
  if (library) return createRequire(import.meta.url).resolve(library);
  // Only a name from the folder's own listing is opened, so no path leads out of it.
  const listing = await readdir(FOLDER, { recursive: true });
  return listing.includes(name.replaceAll("/", sep)) ? join(FOLDER, name) : undefined;
}

async function file(c: Context, name: string): Promise<Response> {
  const type = TYPES[extname(name)];
  const path = type && (await pathOf(name));
  if (!path) return c.notFound();
  const text = await readFile(path, "utf8");
  return c.body(text, 200, {
    "content-type": `${type}; charset=utf-8`,
    "content-security-policy": policyFor(type === "text/html" ? text : ""),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-cache",
  });
}

export function consolePages(): Hono {
  return new Hono()
    .get("/", (c) => file(c, "index.html"))
    .get("/console/:name{.+}", (c) => file(c, c.req.param("name")));
}
