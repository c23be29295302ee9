/** What a reader of the manual pastes and follows. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { createUsher } from "../../src/app.ts";
import { readOptions } from "../../src/config/options.ts";
import { folderWith } from "./support.ts";

const pages = ["README.md", ...readdirSync("docs", { recursive: true }).map((name) => join("docs", name))]
  .filter((path) => path.endsWith(".md"))
  .map((path) => ({ path, text: readFileSync(path, "utf8") }));

const configs = pages.flatMap(({ path, text }) =>
  [...text.matchAll(/```[jt]s\n(.*?)```/gs)]
    .filter(([, code]) => code.includes("export default"))
    .map(([, code], index) => ({ name: `${path}, config ${index + 1}`, code, text })),
);

/** An example gets only the variables that its own page speaks of. */
const VARIABLES = {
  TELEGRAM_BOT_TOKEN: "4242:stand-in",
  SLACK_BOT_TOKEN: "xoxb-stand-in",
  SLACK_APP_TOKEN: "xapp-stand-in",
  ANTHROPIC_API_KEY: "stand-in-key",
  OPENAI_API_KEY: "stand-in-key",
  BRAVE_API_KEY: "stand-in-key",
  NTFY_URL: "http://127.0.0.1:1",
};

const FILES = {
  "ntfy.ts": readFileSync("examples/ntfy.ts"),
  // It takes the place of a provider's package, which the reader installs.
  "bedrock.js":
    'export const bedrock = (modelId) => ({ specificationVersion: "v3", provider: "b", modelId, doStream() {} });',
};

// The gateway is put together but not run, since the examples' checks and channels name other people's servers.
test.each(configs)("$name makes a gateway, with no warning", async ({ code, text }) => {
  // An MCP server is connected to even before the start.
  const local = code
    .replace("@ai-sdk/amazon-bedrock", "./bedrock.js")
    .replace(/https:[^"]+\/mcp"/g, 'http://127.0.0.1:1"');
  const folder = folderWith({ ...FILES, "config.ts": local });
  const named = Object.entries(VARIABLES).filter(([name]) => text.includes(name));
  const own = { USHER_CONFIG: join(folder, "config.ts"), USHER_DATA_DIR: folder, USHER_ENGINE: "embedded" };
  const options = { env: { ...Object.fromEntries(named), ...own, USHER_LOG_LEVEL: "silent" } };
  // A config file reads its variables from the process.
  for (const [name, value] of named) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  await (await createUsher(options)).stop();
  expect((await readOptions(options)).warnings).toEqual([]);
});

test("every link leads to a file, and to a heading in it", () => {
  const slug = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-");
  const anchorsIn = (path) => [...readFileSync(path, "utf8").matchAll(/^#+ (.*)/gm)].map(([, title]) => slug(title));
  const links = pages.flatMap(({ path, text }) =>
    [...text.matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([, file, anchor]) => {
      return { path, target: file ? join(dirname(path), file) : path, anchor };
    }),
  );
  const broken = links.filter(
    ({ target, anchor }) => !existsSync(target) || (anchor && !anchorsIn(target).includes(anchor)),
  );
  expect([broken, links.length > 0]).toEqual([[], true]);
});
