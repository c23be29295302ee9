import { z } from "zod";
import { type Env, httpUrl, parseEnv } from "../../util/env.ts";
import { SetupError } from "../../util/errors.ts";
import type { Channel, ChannelHost } from "../channel.ts";
import { allowList, withAccessRules } from "../shared/access.ts";
import type { Arrival } from "../shared/arrival.ts";
import { fetchFile } from "../shared/files.ts";
import { splitter } from "../shared/format/split.ts";
import { Openings } from "../shared/openings.ts";
import { poster, scopesOf, webApi } from "./api.ts";
import { socketMode, webhook } from "./connect.ts";
import { Context } from "./context.ts";
import { format } from "./format.ts";
import { arrivalOf, deletionOf, type SlackArrival, timestamp } from "./inbound.ts";
import { NO_FILE_SCOPE, outbound } from "./outbound.ts";
import { Responses } from "./responses.ts";
import { WorkingReaction } from "./working.ts";

export const variables = z.object({
  SLACK_BOT_TOKEN: z.string().regex(/^[!-~]+$/, "expected the bot token, which starts with xoxb-"),
  SLACK_SIGNING_SECRET: z.string().optional(),
  SLACK_APP_TOKEN: z
    .string()
    .regex(/^xapp-[!-~]+$/, "expected an app-level token, which starts with xapp-")
    .optional(),
  SLACK_ALLOW_FROM: allowList(/^[UW]\w+$/, "member ids such as U012AB3CD"),
  SLACK_API_URL: httpUrl.default("https://slack.com/api"),
});

const identity = z.object({ user: z.string(), team: z.string() });

export function createChannel(env: Env, host: ChannelHost): Channel {
  const { network } = host;
  const settings = parseEnv(variables, env);
  const { SLACK_BOT_TOKEN: token, SLACK_SIGNING_SECRET: secret, SLACK_APP_TOKEN, SLACK_API_URL: apiUrl } = settings;
  if (!secret && !SLACK_APP_TOKEN) {
    throw new SetupError('The variable "SLACK_SIGNING_SECRET" is missing. Set it, or SLACK_APP_TOKEN for Socket Mode.');
  }
  const allowed = new Set(settings.SLACK_ALLOW_FROM);
  const call = webApi(network, apiUrl, token, "SLACK_BOT_TOKEN");
  const callAsApp = SLACK_APP_TOKEN ? webApi(network, apiUrl, SLACK_APP_TOKEN, "SLACK_APP_TOKEN") : undefined;
  const postTo = poster(network, apiUrl);
  const responses = new Responses(postTo, host);
  const channel = {
    name: "slack",
    split: splitter(format),
    typing: new WorkingReaction(call, host),
    ...outbound(call, postTo, responses),
  };
  const openings = new Openings("slack", host);
  const context = new Context(call, host, openings);

  async function prepare({ responseUrl, ...arrival }: SlackArrival): Promise<Arrival> {
    const isMessage = timestamp.safeParse(arrival.key).success;
    if (isMessage) await channel.typing.arrived(arrival.chatId, arrival.key);
    if (responseUrl) await responses.keep(arrival.chatId, responseUrl);
    return context.addTo(arrival);
  }

  const admit = withAccessRules(host, { channel, allowed, prepare });
  async function receive(payload: unknown): Promise<void> {
    const arrival = arrivalOf(payload, host);
    if (arrival) await admit(arrival);
    const deleted = deletionOf(payload);
    if (!deleted) return;
    await host.withdraw(deleted.chatId, deleted.key);
    await openings.deleted(deleted.chatId, deleted.key);
  }

  const fileHosts = { domains: ["files.slack.com"], apiUrl, headers: { authorization: `Bearer ${token}` } };
  return {
    ...channel,
    hasButtons: true,
    summary: callAsApp ? "Socket Mode" : "Events API",
    download: ({ ref }, signal) => fetchFile(network, ref, fileHosts, signal),
    webhook: secret ? webhook(secret, receive) : undefined,
    run: callAsApp && ((signal) => socketMode(callAsApp, receive, host, signal)),
    async verify(signal) {
      const { user, team } = identity.parse(await call("auth.test", {}, signal));
      await callAsApp?.("apps.connections.open", {}, signal);
      const scopes = await scopesOf(network, apiUrl, token, signal);
      return `@${user} in ${team}${scopes && !scopes.includes("files:write") ? `; ${NO_FILE_SCOPE}` : ""}`;
    },
  };
}
