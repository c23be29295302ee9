/** A stand-in for a BlueBubbles server. */
import { attempt, readPlain } from "../../support/markup.ts";
import { Screen } from "../../support/screen.ts";
import { serve } from "../../support/util.ts";
import { post } from "./webhook.ts";

const PASSWORD = "stand-in p&ssword";
const SECRET = "stand-in-url-secret";

const refuse = (status, message, data = undefined) => [status, { status, error: { message }, data }];
// BlueBubbles has no rate limit of its own, but the tunnel in front of it may.
const FAULTS = { throttled: refuse(429, "Too many requests"), gone: refuse(500, "Failed to send", { error: 22 }) };
const sender = (number) => `+${15_550_000_000 + number}`;
const guidOf = ({ group, person }) => (group ? `iMessage;+;chat${person}` : `iMessage;-;${sender(person)}`);

export async function startBlueBubbles(world) {
  const screen = new Screen();
  /** `database` is what a query finds; `sending` holds the `tempGuid`s of sends that have not ended. */
  const server = { screen, database: [], sending: new Set() };

  async function send({ chatGuid, message: raw, tempGuid }) {
    const { text, problem } = attempt(readPlain, raw);
    if (problem || !tempGuid) return refuse(400, problem ?? "A 'tempGuid' is required");
    if (server.sending.has(tempGuid)) return refuse(400, "Message is already queued to be sent!");
    server.sending.add(tempGuid);
    const fault = await screen.offer({ chatId: `imessage:${chatGuid}`, raw, text });
    server.sending.delete(tempGuid);
    return FAULTS[fault] ?? [200, { data: {} }];
  }

  function query({ after, offset, limit, sort, with: related }) {
    if (limit > 1000) return refuse(400, "The limit may not be greater than 1000.");
    const found = server.database.filter(({ dateCreated }) => dateCreated >= after);
    const data = (sort === "ASC" ? found : found.toReversed()).slice(offset, offset + limit);
    return [200, { data: data.map((message) => (related.includes("chats") ? message : { ...message, chats: [] })) }];
  }

  const { url, close } = await serve(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, url);
    const [area, id, action] = pathname.split("/").slice(3).map(decodeURIComponent);
    if (searchParams.get("password") !== PASSWORD) return response.json(...refuse(401, "Unauthorized"));
    if (area === "attachment") return screen.hand(id, response);
    if (area === "server") return response.json(200, { data: { server_version: "1.9.9" } });
    if (action === "typing") return response.json(200, { data: screen.typing.push(`imessage:${id}`) });
    if (id === "text") return response.json(...(await send(request.body)));
    if (id === "query") return response.json(...query(request.body));
    const ours = screen.find(id);
    return response.json(...(ours ? [200, { data: { text: ours.text, isFromMe: true } }] : refuse(404, "Not found")));
  });

  const notify = async (data, secret) =>
    (await post(world, `imessage?secret=${secret}`, JSON.stringify({ type: "new-message", data }))).status;

  return Object.assign(server, {
    close,
    env: { IMESSAGE_API_URL: url, IMESSAGE_PASSWORD: PASSWORD, IMESSAGE_WEBHOOK_SECRET: SECRET },
    sender,
    chatId: (chat) => `imessage:${guidOf(chat)}`,
    message: (chat, text, { from, addressed, echo = false, quote, files, ...more }) => ({
      guid: `guid-${screen.nextId()}`,
      text: `${"\ufffc".repeat(files.length)}${chat.group && addressed ? "Usher, " : ""}${text}`,
      dateCreated: Date.now(),
      isFromMe: echo,
      handle: { address: sender(from) },
      chats: [{ guid: guidOf(chat) }],
      associatedMessageGuid: null,
      threadOriginatorGuid: quote ? String(quote.id) : null,
      attachments: files.map((file) => ({
        guid: screen.keep(file),
        transferName: file.name,
        mimeType: file.type,
        totalBytes: file.size,
      })),
      ...more,
    }),
    deliver: (message) => notify(message, SECRET),
    forge: (message) => notify(message, "wrong"),
  });
}
