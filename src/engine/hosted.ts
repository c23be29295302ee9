import type { Inngest } from "inngest";
import { errorResponse } from "../util/wire.ts";
import { dashboardOf, type Engine } from "./engine.ts";

/** The Inngest app of the program that Usher is a part of. That program serves and syncs the functions. */
export function hostedEngine(client: Inngest, dashboardUrl: string | undefined): Engine {
  let connected = true;
  return {
    client,
    get hasLogin() {
      return client.mode === "cloud";
    },
    async send(events) {
      const sent = client.send(events);
      connected = await sent.then(Boolean, () => false);
      return sent;
    },
    status: () => ({
      kind: "inngest",
      summary: `your Inngest app ${client.id}`,
      dashboard: dashboardUrl ?? dashboardOf(client),
      connected,
    }),
    start: async () => {},
    handle: async () => errorResponse(404, "not_found", "Serve usher.functions with your own Inngest handler."),
    stop: async () => {},
  };
}
