/**
 * Usher inside an app that has Inngest and Hono already. In two terminals:
 *
 *   npx inngest-cli dev -u http://127.0.0.1:3000/api/inngest
 *   INNGEST_DEV=1 npx jiti examples/in-your-app.ts
 */
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { Inngest } from "inngest";
import { serve as serveInngest } from "inngest/hono";
import { createUsher } from "usher-gateway";

const port = Number(process.env.PORT ?? 3000);
const url = `http://127.0.0.1:${port}/usher`;

const inngest = new Inngest({ id: "shop" });

// A function of the app's own. It tells the agent about a failed payment, and the agent tells you.
const reportPayment = inngest.createFunction(
  { id: "report-payment", triggers: [{ event: "shop/payment.failed" }] },
  ({ event, step }) =>
    step.sendEvent("tell the agent", {
      name: "gateway/event.received",
      data: { type: "payment.failed", priority: "P1", text: `The payment for order ${event.data.orderId} failed.` },
    }),
);

// Settings come from inngest.config.ts and process.env, unless you pass `config` and `env`.
const usher = await createUsher({ inngest, url });

const app = new Hono();
app.get("/", (c) => c.text("The shop"));
app.all("/api/inngest", serveInngest({ client: inngest, functions: [reportPayment, ...usher.functions] }));
app.all("/usher/*", (c) => usher.fetch(c.req.raw));

await usher.start();
const server = serve({ fetch: app.fetch, hostname: "127.0.0.1", port }, () => console.log(`Usher is ready at ${url}`));

// Usher stops first, because Inngest needs the server to finish the turns that are running.
async function shutDown(): Promise<void> {
  await usher.stop();
  server.close();
  // An open console keeps a connection busy.
  if ("closeAllConnections" in server) server.closeAllConnections();
}
process.once("SIGINT", shutDown).once("SIGTERM", shutDown);
