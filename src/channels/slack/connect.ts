/** The two ways of getting payloads: signed requests, or Socket Mode. */
import { z } from "zod";
import { sameSecret } from "../../util/secrets.ts";
import { hmacHex, isFresh, rawBody, unauthorized } from "../../util/webhook.ts";
import { parseJson } from "../../util/wire.ts";
import type { ChannelHost } from "../channel.ts";
import type { Receive } from "../shared/access.ts";
import { repeat, withTimeout } from "../shared/persist.ts";
import { converse } from "../shared/socket.ts";
import type { Call } from "./api.ts";

const RECONNECT_MS = 250;

const challenge = z.object({ type: z.literal("url_verification"), challenge: z.string() });
const connection = z.object({ url: z.url() });
const envelope = z.object({ type: z.string(), envelope_id: z.string().optional(), payload: z.unknown().optional() });

export function webhook(secret: string, receive: Receive): (request: Request) => Promise<Response> {
  return async (request) => {
    const { headers } = request;
    const body = await rawBody(request);
    const sentAt = headers.get("x-slack-request-timestamp") ?? "";
    const expected = `v0=${hmacHex(secret, `v0:${sentAt}:`, body.bytes)}`;
    if (!sameSecret(headers.get("x-slack-signature"), expected) || !isFresh(sentAt)) return unauthorized("signature");

    const payload = headers.get("content-type")?.includes("json") ? parseJson(body.text()) : fromForm(body.text());
    const handshake = challenge.safeParse(payload).data;
    if (handshake) return Response.json({ challenge: handshake.challenge });
    await receive(payload);
    // Slack would show any body to the person as a command's answer.
    return new Response(null, { status: 200 });
  };
}

/** A slash command is the form itself; a button press is JSON in one of its fields. */
function fromForm(text: string): unknown {
  const fields = Object.fromEntries(new URLSearchParams(text));
  return fields.payload ? parseJson(fields.payload) : fields;
}

/** Slack spreads payloads over an app's connections, so every process can hold one. */
export function socketMode(
  call: Call,
  receive: Receive,
  { network, log, outages }: ChannelHost,
  signal: AbortSignal,
): Promise<void> {
  return repeat({ what: "keep its connection to Slack", log, outages, signal }, RECONNECT_MS, async () => {
    const { url } = connection.parse(
      await withTimeout(signal, (timeout) => call("apps.connections.open", {}, timeout)),
    );
    await converse(network, url, signal, async (frame, socket) => {
      const { type, envelope_id, payload } = envelope.parse(frame);
      if (type === "hello") log.info("Connected to Slack");
      if (type === "disconnect") socket.hangUp();
      if (!envelope_id) return;
      await receive(payload);
      socket.send({ envelope_id });
    });
  });
}
