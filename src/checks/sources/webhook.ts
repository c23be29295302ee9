import type { Channel } from "../../channels/channel.ts";

/** Answers GET and POST at `/webhooks/<name>`, which may end in a parameter such as `/:id`. It checks its own secret. */
export type Webhook = Pick<Channel, "name" | "webhook" | "maxBodyMib">;
