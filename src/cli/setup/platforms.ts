/** What set-up says and asks for each platform. docs/channels/ has the whole of each. */
import type { Env } from "../../util/env.ts";
import { shippedPath } from "../init.ts";
import { nearby } from "../output.ts";

export interface Field {
  variable: string;
  message: string;
  isPublic?: boolean;
  /** Any random text will do, so one is made. */
  isInvented?: boolean;
  /** Whether these variables make it unnecessary. */
  isNeedless?(env: Env): boolean;
}

export interface Platform {
  label: string;
  hint: string;
  /** What to do before the questions. */
  steps: string[];
  fields: Field[];
  /** What to do once the webhook at `url` is being answered. */
  connect?(url: string, env: Env): string[];
  /** A link that sends the code with one tap. `identity` is what the channel's `verify` gave. */
  link?(identity: string, code: string): string;
}

const page = (name: string): string => nearby(shippedPath(`docs/channels/${name}`));

export const GUIDES: Record<string, Platform> = {
  telegram: {
    label: "Telegram",
    hint: "the quickest",
    steps: ["Open https://t.me/BotFather and send /newbot", "Answer its two questions, and copy the token"],
    fields: [{ variable: "TELEGRAM_BOT_TOKEN", message: "The bot's token" }],
    link: (identity, code) => `https://t.me/${identity.slice(1)}?start=${code}`,
  },
  slack: {
    label: "Slack",
    hint: "needs the right to install an app",
    steps: [
      `At https://api.slack.com/apps create an app from the manifest in ${page("slack-manifest.yaml")}`,
      "Install it in your workspace, and copy the bot token",
      "Under Basic Information, make an app-level token with the scope connections:write",
    ],
    fields: [
      { variable: "SLACK_BOT_TOKEN", message: "The bot token, xoxb-…" },
      {
        variable: "SLACK_APP_TOKEN",
        message: "The app-level token, xapp-…",
        isNeedless: (env) => Boolean(env.SLACK_SIGNING_SECRET),
      },
    ],
  },
  discord: {
    label: "Discord",
    hint: "needs a server of yours",
    steps: [
      "At https://discord.com/developers/applications create an application",
      "Under Bot, switch on Message Content Intent, then reset the token and copy it",
      "Under OAuth2, add it to your server with the scopes bot and applications.commands, and the permissions View Channels, Send Messages, Send Messages in Threads, Read Message History and Attach Files",
    ],
    fields: [{ variable: "DISCORD_BOT_TOKEN", message: "The bot's token" }],
  },
  whatsapp: {
    label: "WhatsApp",
    hint: "needs a public HTTPS address; poor for alerts",
    steps: [
      "Know that WhatsApp refuses any message, an alert too, more than 24 hours after you last wrote",
      "Read Meta's terms, which restrict AI assistants, and its prices: https://www.whatsapp.com/legal/business-solution-terms and https://developers.facebook.com/docs/whatsapp/pricing",
      `Make an app and an access token, register the number and subscribe the app, as in ${page("whatsapp.md")}`,
    ],
    fields: [
      { variable: "WHATSAPP_BOT_TOKEN", message: "The access token" },
      { variable: "WHATSAPP_PHONE_NUMBER_ID", message: "The phone number's id", isPublic: true },
      { variable: "WHATSAPP_APP_SECRET", message: "The app secret" },
      { variable: "WHATSAPP_VERIFY_TOKEN", message: "The verify token", isInvented: true },
      { variable: "USHER_PUBLIC_URL", message: "The public HTTPS address that leads to Usher", isPublic: true },
    ],
    connect: (url, env) => [
      `In the app's WhatsApp configuration, set the callback URL to ${url}`,
      `Enter the verify token ${env.WHATSAPP_VERIFY_TOKEN}`,
      "Subscribe to messages",
    ],
  },
  imessage: {
    label: "iMessage",
    hint: "needs a Mac that runs BlueBubbles",
    steps: [
      "Sign a Mac in to an Apple Account kept for the bot",
      "Install the server from https://bluebubbles.app on it, and give that a password",
    ],
    fields: [
      { variable: "IMESSAGE_API_URL", message: "The server's address, such as http://localhost:1234", isPublic: true },
      { variable: "IMESSAGE_PASSWORD", message: "The server's password" },
      { variable: "IMESSAGE_WEBHOOK_SECRET", message: "The webhook's secret", isInvented: true },
    ],
    connect: (url, env) => [
      `In BlueBubbles, add the webhook ${url}?secret=${env.IMESSAGE_WEBHOOK_SECRET}`,
      "Give it New Messages, Message Updates and Message Send Errors",
    ],
  },
};
