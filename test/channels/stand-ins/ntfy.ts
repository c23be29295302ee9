/** A stand-in for publishing as JSON to an ntfy server that needs a login and takes no attachments. */
import { Screen } from "../../support/screen.ts";
import { serve } from "../../support/util.ts";

const TOKEN = "tk_standin0000000000000000000000";
const MESSAGE_BYTES = 4096;
const RESERVED = ["docs", "static", "file", "app", "metrics", "account", "settings", "signup", "login", "v1"];

/** The first three digits of ntfy's code are the HTTP status. */
const refuse = (code, error) => [Math.floor(code / 100), { code, http: Math.floor(code / 100), error }];
const FAULTS = {
  throttled: refuse(42901, "limit reached: too many requests"),
  gone: refuse(40010, "invalid request: topic name is not allowed"),
  unauthorized: refuse(40101, "unauthorized"),
};

function parse(raw) {
  try {
    return JSON.parse(raw);
  } catch {
    return undefined;
  }
}

export async function startNtfy() {
  const screen = new Screen();

  async function publish({ raw, headers: { authorization } }) {
    if (authorization && authorization !== `Bearer ${TOKEN}`) return FAULTS.unauthorized;
    if (Buffer.byteLength(raw) >= 2 * MESSAGE_BYTES) return refuse(41303, "JSON body too large");
    if (!parse(raw)) return refuse(40024, "invalid request: request body must be valid JSON");
    const { topic = "", message = "" } = parse(raw);
    if (!/^[\w-]{1,64}$/.test(topic)) return refuse(40009, "invalid request: topic invalid");
    if (RESERVED.includes(topic)) return FAULTS.gone;
    if (!authorization) return refuse(40301, "forbidden");
    // A message that reaches the limit is taken for a file.
    if (Buffer.byteLength(message) >= MESSAGE_BYTES) return refuse(40014, "invalid request: attachments not allowed");
    const text = message.trim() || "triggered";
    const fault = await screen.offer({ chatId: `ntfy:${topic}`, raw, text });
    return FAULTS[fault] ?? [200, { event: "message", topic, message: text }];
  }

  const { url, close } = await serve(async (request, response) => {
    if (request.url !== "/") return response.json(...refuse(40401, "page not found"));
    if (request.method === "GET") return response.end("<!doctype html>");
    return response.json(...(await publish(request)));
  });

  return {
    screen,
    close,
    env: { NTFY_URL: url, NTFY_TOKEN: TOKEN },
    sender: String,
    chatId: ({ number }) => `ntfy:topic-${number}`,
    sendOnly: true,
  };
}
