/** Runs the gateway for a moment on what was saved, to send a test alert and learn the ping URLs. */
import { type App, createUsher } from "../../app.ts";
import type { CheckDetail } from "../../checks/checks.ts";
import { listenVariables } from "../../config/env.ts";
import { originOf } from "../../http/server.ts";
import { type Env, parseEnv } from "../../util/env.ts";
import type { Client } from "../client.ts";
import { CliError } from "../exit.ts";
import { problemWith } from "../notify.ts";

export interface Rehearsal {
  alert?: { chatId: string; problem: string | undefined };
  /** By the check's id. */
  pingUrls: Record<string, string>;
}

function clientOf({ fetch, token }: App, origin: string): Pick<Client, "call"> {
  return {
    async call<T>(method: string, path: string): Promise<T> {
      const response = await fetch(
        new Request(origin + path, { method, headers: { authorization: `Bearer ${token}` } }),
      );
      const body = await response.json();
      if (!response.ok) throw new CliError(Object(body).error?.message);
      return body as T;
    },
  };
}

/** It opens no port and launches no Inngest server, neither of which an alert needs. */
export async function rehearse(env: Env, jobs: string[], sendsAlert: boolean): Promise<Rehearsal> {
  const { HOST, PORT } = parseEnv(listenVariables, env);
  const url = originOf(HOST, PORT);
  const app = await createUsher({ url, env: { ...env, USHER_ENGINE: "embedded", USHER_LOG_LEVEL: "silent" } });
  try {
    const client = clientOf(app, url);
    const pingUrls: Rehearsal["pingUrls"] = {};
    for (const id of jobs) pingUrls[id] = (await client.call<CheckDetail>("GET", `/v1/checks/${id}`)).pingUrl ?? "";
    if (!sendsAlert) return { pingUrls };
    await app.start();
    const { id, chatId } = await client.call<{ id: string; chatId: string }>("POST", "/v1/notify/test");
    return { pingUrls, alert: { chatId, problem: await problemWith(client, id, chatId) } };
  } finally {
    await app.stop();
  }
}
