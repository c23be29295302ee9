/**
 * Bundles the `usher` command, after tsc has compiled it. Node then loads sixty files at a start instead of six hundred,
 * which halves the time and saves a fifth of the memory. Programs that import Usher get tsc's files, and so share their
 * own copies of inngest and zod with it.
 */
import { rmSync } from "node:fs";
import { relative, resolve } from "node:path";
import { build } from "rolldown";

/** These load native code or files of their own, or are large and seldom used. */
const NOT_BUNDLED = /^(libsql|jiti|ioredis|ws|undici|pino-pretty|html-to-text|@opentelemetry\/(sdk|auto).*)$/;

rmSync("dist/src/bundle", { recursive: true, force: true });

/** A module that finds files next to itself goes on finding them next to tsc's copy of it. */
const keepPlaces = {
  name: "keep-places",
  transform: {
    filter: { id: { exclude: /node_modules/ }, code: "import.meta.url" },
    handler(code, id) {
      const compiled = relative(resolve("src"), id).replaceAll("\\", "/").replace(/\.ts$/, ".js");
      return code.replaceAll("import.meta.url", `new URL("../${compiled}", import.meta.url).href`);
    },
  },
};

await build({
  input: "src/cli/main.ts",
  platform: "node",
  external: NOT_BUNDLED,
  plugins: [keepPlaces],
  output: {
    dir: "dist/src",
    entryFileNames: "cli/main.js",
    chunkFileNames: "bundle/[name]-[hash].js",
    // Names and lines stay, so that a stack trace can be read. V8 keeps the source, at half the size if it is ASCII.
    minify: { compress: false, mangle: false, codegen: { removeWhitespace: false, asciiOnly: true } },
    comments: { legal: true, annotation: false, jsdoc: false },
  },
});
