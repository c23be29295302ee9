/** Slash commands and button presses. They come over the Gateway, or by HTTP if the app names an endpoint. */
import { createPublicKey, verify } from "node:crypto";
import { z } from "zod";
import { InputError } from "../../util/errors.ts";
import { clip } from "../../util/text.ts";
import { isFresh, rawBody, unauthorized } from "../../util/webhook.ts";
import { parseInput, parseJson } from "../../util/wire.ts";
import type { ChannelHost } from "../channel.ts";
import type { Admit } from "../shared/access.ts";
import type { Api } from "../shared/api.ts";
import { previewOf } from "../shared/format/split.ts";
import { persist, withTimeout } from "../shared/persist.ts";
import { applicationOf, snowflake } from "./api.ts";
import { nameOf, user } from "./content.ts";
import { format } from "./format.ts";
import { NO_PINGS } from "./outbound.ts";

const INTERACTION = { ping: 1, command: 2, component: 3 } as const;
const RESPONSE = { pong: 1, message: 4, acknowledge: 6 };
const EPHEMERAL = 1 << 6;
const STRING_OPTION = 3;
const DESCRIPTION_CHARS = 100;
/** After this Discord no longer takes an answer. */
const ANSWER_TIMEOUT_MS = 3000;

const ping = z.object({ type: z.literal(INTERACTION.ping) });

const interaction = z.object({
  id: snowflake,
  token: z.string(),
  channel_id: snowflake,
  user: user.optional(),
  member: z.object({ user }).optional(),
  data: z.union([
    z.object({ custom_id: z.string() }),
    z.object({ name: z.string(), options: z.array(z.object({ value: z.string() })).default([]) }),
  ]),
  type: z.literal([INTERACTION.command, INTERACTION.component]),
});

/** Admits the interaction, and returns the response for Discord. The real reply follows as an ordinary message. */
async function respondTo(
  { id, channel_id, data, ...rest }: z.output<typeof interaction>,
  admit: Admit,
): Promise<object> {
  const person = rest.member?.user ?? rest.user;
  if (!person) throw new InputError('"user" is missing.');
  const isPress = "custom_id" in data;
  const text = isPress ? data.custom_id : [`/${data.name}`, ...data.options.map(({ value }) => value)].join(" ");
  const admitted = await admit({
    chatId: `discord:${channel_id}`,
    key: id,
    sender: person.id,
    name: nameOf(person),
    audience: rest.member ? "addressed" : "direct",
    text,
    via: isPress ? "button" : undefined,
  });
  if (admitted && isPress) return { type: RESPONSE.acknowledge };
  const content = admitted ? previewOf(text, format).text : "You are not allowed to use this bot.";
  return { type: RESPONSE.message, data: { content, flags: EPHEMERAL, ...NO_PINGS } };
}

export async function onGatewayInteraction(event: unknown, api: Api, admit: Admit, host: ChannelHost): Promise<void> {
  const { data } = interaction.safeParse(event);
  if (!data) return;
  const path = `/interactions/${data.id}/${data.token}/callback`;
  api("POST", path, await respondTo(data, admit), AbortSignal.timeout(ANSWER_TIMEOUT_MS)).catch((err) =>
    host.log.debug({ err }, "Discord did not take the answer to an interaction"),
  );
}

export function webhook(publicKey: string, admit: Admit): (request: Request) => Promise<Response> {
  const x = Buffer.from(publicKey, "hex").toString("base64url");
  const key = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
  return async (request) => {
    const body = await rawBody(request);
    const sentAt = request.headers.get("x-signature-timestamp") ?? "";
    const signature = Buffer.from(request.headers.get("x-signature-ed25519") ?? "", "hex");
    const signed = Buffer.concat([Buffer.from(sentAt), body.bytes]);
    if (!verify(null, signed, key, signature) || !isFresh(sentAt)) return unauthorized("signature");

    const payload = parseJson(body.text());
    if (ping.safeParse(payload).success) return Response.json({ type: RESPONSE.pong });
    return Response.json(await respondTo(parseInput(interaction, payload), admit));
  };
}

export async function registerCommands(api: Api, host: ChannelHost, signal: AbortSignal): Promise<void> {
  const commands = host.commands().map(({ name, description }) => ({
    name,
    description: clip(description, DESCRIPTION_CHARS),
    options: [{ type: STRING_OPTION, name: "with", description: "What follows the command, if anything" }],
  }));
  // Set-up listens with no commands, and an empty list would erase the application's.
  if (commands.length === 0) return;
  await persist({ what: "register its Discord commands", log: host.log, signal }, () =>
    withTimeout(signal, async (timeout) => {
      const { id } = await applicationOf(api, timeout);
      await api("PUT", `/applications/${id}/commands`, commands, timeout);
    }),
  );
}
