/** A stand-in for the WhatsApp Cloud API, with its 24-hour window. */
import { attempt, readWhatsApp } from "../../support/markup.ts";
import { Screen } from "../../support/screen.ts";
import { serve } from "../../support/util.ts";
import { hmac, post } from "./webhook.ts";

const TOKEN = "stand-in-graph-token";
const APP_SECRET = "stand-in-app-secret";
export const VERIFY_TOKEN = "stand-in-verify-token";
const NUMBER_ID = "1065403";

const refuse = (code, message) => [400, { error: { code, message } }];
const FAULTS = { throttled: refuse(130429, "Rate limit hit"), gone: refuse(131026, "Message undeliverable") };
const sender = (number) => String(15_550_000_000 + number);

export const batchOf = (...values) => ({
  object: "whatsapp_business_account",
  entry: values.map((value) => ({
    changes: [{ field: "messages", value: { metadata: { phone_number_id: NUMBER_ID }, ...value } }],
  })),
});

export async function startWhatsApp(world) {
  const screen = new Screen();
  const nextId = () => `wamid.${screen.nextId()}`;
  /** Who wrote each message. Only they may be written to. */
  const authors = new Map();

  async function send({ messaging_product, to, recipient, status, message_id, text: content, interactive }) {
    if (messaging_product !== "whatsapp") return refuse(100, "messaging_product is required");
    if (status === "read") {
      if (!authors.has(message_id)) return refuse(100, "Invalid message id");
      screen.typing.push(`whatsapp:${authors.get(message_id)}`);
      return [200, { success: true }];
    }
    if (to ? !/^\d+$/.test(to) : !/^[A-Z]{2}\./.test(recipient)) return refuse(100, "Invalid recipient");
    if (![...authors.values()].includes(to ?? recipient)) return refuse(131047, "Re-engagement message");
    const raw = content?.body ?? interactive.body.text;
    const buttons = interactive?.action.buttons.map(({ reply }) => ({ label: reply.title, command: reply.id }));
    const { text, problem } = attempt(readWhatsApp, raw);
    if (problem) return refuse(100, problem);
    if (buttons && (raw.length > 1024 || buttons.length > 3 || buttons.some(({ label }) => label.length > 20)))
      return refuse(131009, "Parameter value is not valid");
    const message = { id: nextId(), chatId: `whatsapp:${to ?? recipient}`, raw, text, buttons };
    return FAULTS[await screen.offer(message)] ?? [200, { messages: [{ id: message.id }] }];
  }

  const server = await serve(async ({ url, body, headers }, response) => {
    const [, id, action] = url.split("/");
    if (headers.authorization !== `Bearer ${TOKEN}`)
      return response.json(401, { error: { code: 190, message: "Invalid OAuth access token" } });
    if (id === "media") return screen.hand(action, response);
    if (screen.files.has(id)) return response.json(200, { url: `${server.url}/media/${id}` });
    if (id !== NUMBER_ID)
      return response.json(400, { error: { code: 100, error_subcode: 33, message: "No such object" } });
    return response.json(
      ...(action === "messages" ? await send(body) : [200, { display_phone_number: "+1 555-0100" }]),
    );
  });

  function written(address, content) {
    const id = nextId();
    authors.set(id, address.from ?? address.from_user_id);
    return { id, ...address, type: Object.keys(content)[0], ...content };
  }

  function contentOf(body, [file], sticker) {
    if (sticker) return { sticker: { id: "1" } };
    if (!file) return { text: { body } };
    const media = { id: screen.keep(file), mime_type: file.type, caption: body };
    return file.type.startsWith("image/") ? { image: media } : { document: { ...media, filename: file.name } };
  }

  async function signedPost(payload, secret) {
    const body = JSON.stringify(payload, null, 1);
    return (await post(world, "whatsapp", body, { "x-hub-signature-256": `sha256=${hmac(secret, body)}` })).status;
  }

  return {
    screen,
    written,
    env: {
      WHATSAPP_BOT_TOKEN: TOKEN,
      WHATSAPP_PHONE_NUMBER_ID: NUMBER_ID,
      WHATSAPP_APP_SECRET: APP_SECRET,
      WHATSAPP_VERIFY_TOKEN: VERIFY_TOKEN,
      WHATSAPP_API_URL: server.url,
    },
    sender,
    chatId: ({ person }) => `whatsapp:${sender(person)}`,
    message(_chat, text, { from, echo, quote, files, sticker }) {
      // What we send comes back only as statuses.
      if (echo) return batchOf({ statuses: [{ id: nextId(), status: "delivered", recipient_id: sender(from) }] });
      const content = { ...contentOf(text, files, sticker), context: quote && { id: quote.id } };
      const contacts = [{ wa_id: sender(from), profile: { name: `User ${from}` } }];
      return batchOf({ contacts, messages: [written({ from: sender(from) }, content)] });
    },
    press: ({ person }, id) =>
      batchOf({ messages: [written({ from: sender(person) }, { interactive: { button_reply: { id } } })] }),
    deliver: (payload) => signedPost(payload, APP_SECRET),
    forge: (payload) => signedPost(payload, "wrong"),
    close: server.close,
  };
}
