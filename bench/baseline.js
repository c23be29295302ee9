/**
 * What the gateway is measured against: a bare Hono handler that calls the same model and replies, storing nothing.
 * With INNGEST_DEV set it does that through a bare Inngest function with as many steps as a turn has.
 * It is plain JavaScript, so that Node can run it with no loader in the measurement.
 */
import { serve } from "@hono/node-server";
import { Hono } from "hono";

const { PORT, USHER_MODEL_URL, TELEGRAM_API_URL, TELEGRAM_BOT_TOKEN, INNGEST_DEV } = process.env;

const post = (url, body) =>
  fetch(url, { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) });

async function answer({ chat, text }) {
  const stream = await (
    await post(`${USHER_MODEL_URL}/chat/completions`, {
      model: "stand-in",
      stream: true,
      messages: [{ role: "user", content: text }],
    })
  ).text();
  const reply = JSON.parse(/^data: (.*)/.exec(stream)[1]).choices[0].delta.content;
  await (
    await post(`${TELEGRAM_API_URL}/bot${TELEGRAM_BOT_TOKEN}/sendMessage`, { chat_id: chat.id, text: reply })
  ).text();
}

const app = new Hono();
let start = answer;
if (INNGEST_DEV) {
  const inngest = new (await import("inngest")).Inngest({ id: "baseline" });
  const bare = inngest.createFunction(
    { id: "bare", triggers: [{ event: "baseline/message" }] },
    async ({ event, step }) => {
      await step.run("one", () => null);
      await step.run("two", () => answer(event.data));
    },
  );
  app.all(
    "/api/inngest",
    (await import("inngest/hono")).serve({
      client: inngest,
      functions: [bare],
      serveOrigin: `http://127.0.0.1:${PORT}`,
    }),
  );
  start = (data) => inngest.send({ name: "baseline/message", data });
}
app.post("/webhooks/telegram", async (c) => {
  start((await c.req.json()).message).catch(console.error);
  return c.json({});
});
serve({ fetch: app.fetch, port: Number(PORT), hostname: "127.0.0.1" }, async () => {
  if (INNGEST_DEV) await fetch(`http://127.0.0.1:${PORT}/api/inngest`, { method: "PUT" });
  console.log("ready");
});
