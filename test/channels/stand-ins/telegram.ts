/** The people's side of the Telegram stand-in. */
import { BOT, BOT_TOKEN, update } from "../../support/telegram.ts";

export function driveTelegram(world) {
  const { screen, url } = world.telegram;
  const idOf = ({ group, person }) => (group ? -person : person);

  function fileFields(file) {
    const stored = { file_id: screen.keep(file), file_size: file.size };
    if (file.type.startsWith("image/")) return { photo: [{ file_id: "thumbnail" }, stored] };
    return { document: { ...stored, file_name: file.name, mime_type: file.type } };
  }

  return {
    screen,
    env: { TELEGRAM_BOT_TOKEN: BOT_TOKEN, TELEGRAM_API_URL: url },
    sender: String,
    chatId: (chat) => `telegram:${idOf(chat)}`,
    message(chat, text, { echo, quote, files: [file], sticker, ...more }) {
      const { message, update_id } = update(idOf(chat), text, more);
      if (echo) message.from = BOT;
      if (quote) message.reply_to_message = { message_id: quote.id, from: BOT, text: quote.text };
      if (file) Object.assign(message, fileFields(file), { text: undefined, caption: message.text });
      if (sticker) Object.assign(message, { text: undefined, sticker: { file_id: "sticker" } });
      return { update_id, message };
    },
    press(chat, data) {
      const { message, update_id } = update(idOf(chat), "The question", { from: chat.person });
      const callback_query = { id: String(update_id), from: message.from, message: { ...message, from: BOT }, data };
      return { update_id, callback_query };
    },
    deliver: async (payload) => (await world.webhook(payload)).status,
    forge: async (payload) => (await world.webhook(payload, { secret: "wrong" })).status,
    close() {},
  };
}
