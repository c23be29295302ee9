/** An empty folder, the outside services that set-up talks to, and ways to run it there. */
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { startModel } from "../support/model.ts";
import { CLI, cli, program, usher } from "../support/processes.ts";
import { startTelegram, update } from "../support/telegram.ts";
import { freePort, scratchDir, serve, until } from "../support/util.ts";

export const KEY = "sk-ant-the-right-key";
export const [ENTER, DOWN, UP, CTRL_C] = ["\r", "\x1b[B", "\x1b[A", "\x03"];

export async function folder({ onTestFinished }) {
  const { path, remove } = scratchDir();
  const telegram = await startTelegram();
  const model = await startModel({
    respond: ({ headers, body }) =>
      headers["x-api-key"] === KEY
        ? `Model: ${JSON.stringify(body.messages.at(-1).content).slice(0, 1000)}`
        : { status: 401, message: `invalid x-api-key ${headers["x-api-key"]}` },
  });
  const site = await serve((_request, response) => response.json(site.status ?? 200, {}));
  const own = { PORT: String(await freePort()), USHER_ENGINE: "embedded" };
  const addresses = { ...own, TELEGRAM_API_URL: telegram.url, ANTHROPIC_BASE_URL: `${model.url}/v1` };
  const started = [];
  const track = (each) => started[started.push(each) - 1];
  onTestFinished(async () => {
    await Promise.all(started.map((each) => each.kill()));
    for (const server of [telegram, model, site]) server.close();
    remove();
  });

  const spawn = (args, env = {}) => track(cli(args, { cwd: path, env: { ...addresses, ...env } }));
  return {
    path,
    telegram,
    site,
    url: `http://127.0.0.1:${own.PORT}`,
    spawn,
    async run(args, env = {}) {
      const command = spawn(args, env);
      return { code: await command.exited, output: command.output };
    },
    /** It is given no key, token or address: those have to be in the files. */
    start: () => track(usher(path, own)).start(),
    say: (person, text, more = {}) => telegram.pending.push(update(person, text, more)),
    read: (name) => readFileSync(join(path, name), "utf8"),
    write: (name, text, options = {}) => writeFileSync(join(path, name), text, options),
    files: () => readdirSync(path).sort(),

    /** `usher setup` in a pseudo-terminal, which is wide enough that no sentence is broken. */
    terminal() {
      const command = 'stty cols 200 rows 60; exec "$NODE" "$CLI" setup';
      const env = { ...addresses, NODE: process.execPath, CLI, TERM: "xterm-256color" };
      const wizard = track(program("script", ["-qec", command, "/dev/null"], { cwd: path, env }).spawn());
      const screen = () => stripVTControlCharacters(wizard.output);
      let seen = 0;
      /** Waits for what has not been shown before, and returns the match. */
      async function sees(wanted) {
        const match = await until(() => wanted.exec(screen().slice(seen)) ?? wizard.child.exitCode !== null).catch(
          () => true,
        );
        if (match === true) throw new Error(`Set-up did not show ${wanted}:\n${screen().slice(-2000)}`);
        seen += match.index + match[0].length;
        return match;
      }
      async function answer(question, keys) {
        await sees(new RegExp(`◆ +${question.source}`));
        wizard.child.stdin.write(keys);
        if (keys !== CTRL_C) await sees(new RegExp(`◇ +${question.source}`));
      }
      return { screen, sees, answer, exited: wizard.exited, press: (keys) => wizard.child.stdin.write(keys) };
    },
  };
}
