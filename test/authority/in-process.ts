/** A whole gateway in this process, which starts in a few milliseconds. It has web chats only. */
import { join } from "node:path";
import { createUsher } from "../../src/app.ts";
import { startModel } from "../support/model.ts";
import { startRedis } from "../support/processes.ts";
import { TOKEN } from "../support/stage.ts";
import { scratchDir } from "../support/util.ts";

export async function inProcess(store, respond, settings, moreEnv = {}) {
  const dir = scratchDir();
  const [model, redis] = await Promise.all([startModel({ respond }), store === "redis" && startRedis(dir.path)]);
  const workspace = join(dir.path, "workspace");
  const config = {
    routing: { queue: { batchMs: 0, debounceMs: 0 } },
    heartbeat: { builtIn: false },
    drainMs: 0,
    ...settings,
    agent: { workspace, ...settings.agent },
  };
  const env = {
    USHER_TOKEN: TOKEN,
    USHER_DATA_DIR: join(dir.path, "data"),
    USHER_LOG_LEVEL: "error",
    USHER_MODEL: "compatible/stand-in",
    USHER_MODEL_URL: `${model.url}/v1`,
    REDIS_URL: redis?.url,
    ...moreEnv,
  };
  let usher;
  const gateway = {
    workspace,
    async restart() {
      await usher?.stop();
      usher = await createUsher({ config, env });
      await usher.start();
    },
    async api(path, body = undefined) {
      const headers = { authorization: `Bearer ${TOKEN}`, "content-type": "application/json" };
      const init = body ? { method: "POST", headers, body: JSON.stringify(body) } : { headers };
      return (await usher.fetch(new Request(`http://127.0.0.1${path}`, init))).json();
    },
    say: (chatId, text) => gateway.api("/v1/messages", { chatId, text }),
    async replies(chatId) {
      const { messages } = await gateway.api(`/v1/chats/${chatId}/messages?limit=1000`);
      return messages.filter(({ role }) => role !== "user").map(({ text }) => text);
    },
    async stop() {
      await usher.stop();
      model.close();
      await redis?.kill?.();
      dir.remove();
    },
  };
  await gateway.restart();
  return gateway;
}
