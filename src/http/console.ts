/** The console's files. They hold no data, so they need no token; the page asks /v1 for everything. */
import { readdir, readFile } from "node:fs/promises";
import { extname } from "node:path";
import { type Context, Hono } from "hono";

const FOLDER = new URL("../console/", import.meta.url);

const TYPES: Partial<Record<string, string>> = {
  ".html": "text/html",
  ".css": "text/css",
  ".js": "text/javascript",
  ".svg": "image/svg+xml",
};

/** With Trusted Types and no policy, the browser itself refuses to turn any string into markup. */
const POLICY = [
  "default-src 'none'",
  // The hash is that of the one inline script in index.html.
  "script-src 'self' 'sha256-B+zoCKAtTOXMf2LpW7vBGvhsrzT9wTa5sULiQMqu6Po='",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

async function file(c: Context, name: string): Promise<Response> {
  const type = TYPES[extname(name)];
  // Only a name from the folder's own listing is opened, so no path leads out of it.
  if (!type || !(await readdir(FOLDER)).includes(name)) return c.notFound();
  return c.body(await readFile(new URL(name, FOLDER), "utf8"), 200, {
    "content-type": `${type}; charset=utf-8`,
    "content-security-policy": POLICY,
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-cache",
  });
}

export function consolePages(): Hono {
  return new Hono().get("/", (c) => file(c, "index.html")).get("/console/:name", (c) => file(c, c.req.param("name")));
}
