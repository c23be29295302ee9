/** A stand-in for Slack's Web API, Events API and Socket Mode. */
import { once } from "node:events";
import { WebSocketServer } from "ws";
import { attempt, readSlack } from "../../support/markup.ts";
import { Screen } from "../../support/screen.ts";
import { serve } from "../../support/util.ts";
import { hmac, nowInSeconds, post } from "./webhook.ts";

const BOT_TOKEN = "xoxb-stand-in";
export const APP_TOKEN = "xapp-stand-in";
export const SIGNING_SECRET = "stand-in-signing-secret";
const BOT = "UBOT";

const encode = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const channelOf = ({ group, person }) => `${group ? "C" : "D"}${person}`;
/** A test's group chat is one thread. */
const threadOf = ({ group, person }) => (group ? `1700000000.${String(person).padStart(6, "0")}` : undefined);

/** Events go as JSON, presses as JSON in a form, and commands as a form. */
export function signedPost(world, payload, { secret = SIGNING_SECRET, at = nowInSeconds() } = {}) {
  const form = payload.command ? payload : payload.type === "block_actions" && { payload: JSON.stringify(payload) };
  const body = form ? String(new URLSearchParams(form)) : JSON.stringify(payload, null, 1);
  return post(world, "slack", body, {
    ...(form && { "content-type": "application/x-www-form-urlencoded" }),
    "x-slack-request-timestamp": String(at),
    "x-slack-signature": `v0=${hmac(secret, `v0:${at}:${body}`)}`,
  });
}

export async function startSlack(world) {
  const screen = new Screen();
  const nextTs = () => `1800000000.${screen.nextId()}`;
  const reactions = new Set();
  const openings = new Map();
  const acknowledged = new Set();
  const sockets = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  sockets.on("connection", (socket) => {
    socket.on("message", (data) => acknowledged.add(JSON.parse(data).envelope_id));
    socket.send(JSON.stringify({ type: "hello" }));
  });
  await once(sockets, "listening");

  const methods = {
    "auth.test": () => ({ user: "usher", team: "Stand-in", user_id: BOT }),
    "apps.connections.open": () => ({ url: `ws://127.0.0.1:${sockets.address().port}/?ticket=1` }),
    "users.info": ({ user }) => ({ user: { name: user, real_name: `User ${user.slice(1)}` } }),
    "conversations.replies": ({ ts }) =>
      openings.has(ts) ? { messages: [{ text: openings.get(ts) }] } : { error: "thread_not_found" },
    async "chat.postMessage"({ channel, thread_ts, text: raw, blocks, mrkdwn }) {
      const { text, problem } = attempt(readSlack, raw);
      if (problem) return { error: problem };
      const [section, actions] = JSON.parse(blocks ?? "[]");
      if (section && attempt(readSlack, section.text.text, 3000).problem) return { error: "invalid_blocks" };
      const buttons = actions?.elements.map((button) => ({ label: button.text.text, command: button.value }));
      const chatId = ["slack", channel, thread_ts].filter(Boolean).join(":");
      // Only replies say whether they are styled.
      const message = { id: nextTs(), chatId, raw, text, buttons, mrkdwn, preview: mrkdwn === undefined };
      const fault = await screen.offer(message);
      return fault ? { error: { throttled: "ratelimited", gone: "channel_not_found" }[fault] } : { ts: message.id };
    },
    "chat.update": ({ ts, text }) => change(ts, { text: readSlack(text) }),
    "chat.delete": ({ ts }) => change(ts, { removed: true }),
    "reactions.add"({ channel, timestamp }) {
      if (reactions.has(`${channel} ${timestamp}`)) return { error: "already_reacted" };
      reactions.add(`${channel} ${timestamp}`);
      screen.typing.push(`slack:${channel}`);
      return {};
    },
    "reactions.remove": ({ channel, timestamp }) =>
      reactions.delete(`${channel} ${timestamp}`) ? {} : { error: "no_reaction" },
  };

  function change(ts, fields) {
    return screen.find(ts) ? { ts: Object.assign(screen.find(ts), fields).id } : { error: "message_not_found" };
  }

  const server = await serve(async ({ url, raw, headers }, response) => {
    const [, area, name] = url.split("/");
    const token = name === "apps.connections.open" ? APP_TOKEN : BOT_TOKEN;
    if (headers.authorization !== `Bearer ${token}`) return response.json(200, { ok: false, error: "invalid_auth" });
    if (area === "files") return screen.hand(name, response);
    const answer = (await methods[name]?.(Object.fromEntries(new URLSearchParams(raw)))) ?? { error: "unknown_method" };
    const limited = answer.error === "ratelimited";
    response.json(limited ? 429 : 200, { ok: !answer.error, ...answer }, limited ? { "retry-after": "1" } : {});
  });

  return {
    screen,
    reactions,
    sockets,
    acknowledged,
    env: { SLACK_BOT_TOKEN: BOT_TOKEN, SLACK_SIGNING_SECRET: SIGNING_SECRET, SLACK_API_URL: `${server.url}/api` },
    sender: (number) => `U${number}`,
    chatId: (chat) => ["slack", channelOf(chat), threadOf(chat)].filter(Boolean).join(":"),
    message(chat, text, { from, addressed, echo, quote, files, ...more }) {
      if (quote && chat.group) openings.set(threadOf(chat), quote.raw);
      const event = {
        type: "message",
        subtype: files.length > 0 ? "file_share" : undefined,
        channel: channelOf(chat),
        user: `U${from}`,
        ...(echo && { user: BOT, bot_id: "B1" }),
        text: `${chat.group && addressed ? `<@${BOT}> ` : ""}${encode(text)}`,
        ts: nextTs(),
        thread_ts: threadOf(chat),
        parent_user_id: quote && chat.group ? BOT : undefined,
        attachments: quote && !chat.group ? [{ is_share: true, text: quote.raw }] : undefined,
        files: files.map((file) => ({
          name: file.name,
          mimetype: file.type,
          size: file.size,
          url_private: file.url ?? `${server.url}/files/${screen.keep(file)}`,
        })),
        ...more,
      };
      return { type: "event_callback", event_id: `Ev${screen.nextId()}`, authorizations: [{ user_id: BOT }], event };
    },
    press: (chat, value) => ({
      type: "block_actions",
      user: { id: `U${chat.person}` },
      channel: { id: channelOf(chat) },
      message: { thread_ts: threadOf(chat) },
      actions: [{ value, action_ts: nextTs() }],
    }),
    slash: (chat, text) => ({
      command: "/usher",
      text,
      channel_id: channelOf(chat),
      user_id: `U${chat.person}`,
      trigger_id: nextTs(),
    }),
    deliver: async (payload) => (await signedPost(world, payload)).status,
    forge: async (payload) => (await signedPost(world, payload, { secret: "wrong" })).status,
    close() {
      server.close();
      sockets.close();
    },
  };
}
