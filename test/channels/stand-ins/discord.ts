/** A stand-in for Discord's HTTP API and interactions. */
import { generateKeyPairSync, sign } from "node:crypto";
import { attempt, readDiscord } from "../../support/markup.ts";
import { Screen } from "../../support/screen.ts";
import { serve } from "../../support/util.ts";
import { startGateway } from "./discord-gateway.ts";
import { nowInSeconds, post } from "./webhook.ts";

const TOKEN = "stand-in.discord.token";
const BOT = { id: "4242", username: "usher", bot: true };
const SILENT = 1 << 12;
const FAULTS = {
  throttled: [429, { message: "You are being rate limited.", retry_after: 0.75, global: false }],
  gone: [403, { message: "Cannot send messages to this user", code: 50007 }],
};

const invalid = (problem) => [400, { message: `Invalid Form Body: ${problem}`, code: 50035 }];
const userOf = (number) => ({ id: String(number), username: `user${number}`, global_name: `User ${number}` });
const channelOf = ({ group, person }) => `${group ? 8 : 7}000${person}`;

export async function startDiscord(world) {
  const screen = new Screen();
  const gateway = await startGateway(TOKEN, BOT);
  const { publicKey, privateKey } = generateKeyPairSync("ed25519");
  /** `lose` holds chats whose next send is accepted, and answered with an error all the same. */
  const discord = { screen, gateway, commands: undefined, callbacks: new Map(), lose: new Set() };

  async function create({ content, nonce, enforce_nonce, components, flags, allowed_mentions }, channel) {
    const { text, problem } = attempt(readDiscord, content);
    if (problem || nonce?.length > 25) return invalid(problem ?? "nonce");
    const earlier = enforce_nonce && screen.messages.find((message) => message.nonce === nonce);
    if (earlier) return [200, { id: String(earlier.id) }];
    const buttons = components?.[0].components.map(({ label, custom_id }) => ({ label, command: custom_id }));
    const pings = /@everyone|@here/.test(content) && (allowed_mentions?.parse.includes("everyone") ?? true);
    const message = {
      chatId: `discord:${channel}`,
      raw: content,
      text,
      buttons,
      nonce,
      pings,
      preview: flags & SILENT,
    };
    const refusal = FAULTS[await screen.offer(message)];
    if (!message.preview && discord.lose.delete(message.chatId)) return [502, { message: "Bad Gateway" }];
    return refusal ?? [200, { id: String(message.id) }];
  }

  const change = (id, fields, answer) =>
    screen.find(id) && Object.assign(screen.find(id), fields) ? answer : [404, { message: "Unknown Message" }];

  const routes = {
    "GET /users/@me": () => [200, BOT],
    "GET /applications/@me": () => [200, { id: "99" }],
    "GET /gateway/bot": () => [200, { url: gateway.url, session_start_limit: { remaining: 1000, reset_after: 0 } }],
    "PUT /applications/99/commands"(commands) {
      const named = commands.flatMap((command) => [command, ...command.options]);
      if (named.some(({ name, description }) => !/^[-_a-z\d]{1,32}$/.test(name) || description.length > 100))
        return invalid("commands");
      discord.commands = commands;
      return [200, commands];
    },
    "POST /channels/(\\d+)/messages": create,
    "PATCH /channels/\\d+/messages/(\\d+)": ({ content }, id) =>
      change(id, { text: readDiscord(content) }, [200, { id }]),
    "DELETE /channels/\\d+/messages/(\\d+)": (_, id) => change(id, { removed: true }, [204]),
    "POST /channels/(\\d+)/typing": (_, channel) => screen.typing.push(`discord:${channel}`) && [204],
    "POST /interactions/(\\d+)/token/callback": (body, id) => discord.callbacks.set(id, body) && [204],
  };

  const server = await serve(async ({ method, url, body, headers }, response) => {
    // The CDN must never be shown the token.
    if (url.startsWith("/cdn/")) return screen.hand(!headers.authorization && url.slice(5), response);
    if (!/^DiscordBot \(.+, .+\)/.test(headers["user-agent"])) return response.writeHead(403).end("Blocked");
    if (headers.authorization !== `Bot ${TOKEN}`) return response.json(401, { message: "401: Unauthorized" });
    for (const [route, handle] of Object.entries(routes)) {
      const match = new RegExp(`^${route}$`).exec(`${method} ${url}`);
      if (match) return response.json(...(await handle(body, match[1])));
    }
    return response.json(404, { message: "404: Not Found" });
  });

  function signedPost(payload, key = privateKey) {
    const [body, at] = [JSON.stringify(payload, null, 1), String(nowInSeconds())];
    const signature = sign(null, Buffer.from(at + body), key).toString("hex");
    return post(world, "discord", body, { "x-signature-timestamp": at, "x-signature-ed25519": signature });
  }

  const interaction = (chat, type, data) => ({
    id: String(screen.nextId()),
    token: "token",
    type,
    data,
    channel_id: channelOf(chat),
    ...(chat.group ? { member: { user: userOf(chat.person) } } : { user: userOf(chat.person) }),
  });

  return Object.assign(discord, {
    signedPost,
    env: {
      DISCORD_BOT_TOKEN: TOKEN,
      DISCORD_PUBLIC_KEY: Buffer.from(publicKey.export({ format: "jwk" }).x, "base64url").toString("hex"),
      DISCORD_API_URL: server.url,
    },
    sender: String,
    chatId: (chat) => `discord:${channelOf(chat)}`,
    message: (chat, text, { from, addressed, echo, quote, files, sticker }) => ({
      id: String(screen.nextId()),
      type: quote ? 19 : 0,
      channel_id: channelOf(chat),
      guild_id: chat.group ? "1" : undefined,
      author: echo ? BOT : userOf(from),
      content: chat.group && addressed ? `<@${BOT.id}> ${text}` : text,
      mentions: chat.group && addressed ? [BOT] : [],
      referenced_message: quote && { content: quote.raw, author: BOT },
      sticker_items: sticker && [{ id: "1" }],
      attachments: files.map((file) => ({
        filename: file.name,
        content_type: file.type,
        size: file.size ?? 1,
        url: file.url ?? `${server.url}/cdn/${screen.keep(file)}`,
      })),
    }),
    press: (chat, custom_id) => interaction(chat, 3, { custom_id, component_type: 2 }),
    slash: (chat, name, value) => interaction(chat, 2, { name, options: value && [{ name: "with", type: 3, value }] }),
    deliver: (payload) =>
      gateway.deliver(payload.token ? "INTERACTION_CREATE" : "MESSAGE_CREATE", payload).then(() => 200),
    // Only interactions are signed, so the message goes as one.
    async forge({ author, content, ...message }) {
      const forged = { ...message, token: "token", type: 3, user: author, data: { custom_id: content } };
      return (await signedPost(forged, generateKeyPairSync("ed25519").privateKey)).status;
    },
    close() {
      server.close();
      gateway.server.close();
    },
  });
}
