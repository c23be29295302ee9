/** The `access` block of the config file. Each default is what Usher did before it had the setting. */
import { z } from "zod";

/** WhatsApp's and iMessage's ids are read as their `_ALLOW_FROM` variables read them. */
const person = z
  .string()
  .regex(/^[a-z]+:\S(.*\S)?$/, "expected <channel>:<the person's id>, such as telegram:42")
  .transform((id) => (id.startsWith("imessage:") ? id.toLowerCase() : id.replace(/^whatsapp:\+/, "whatsapp:")));

export const accessSettings = z
  .strictObject({
    operators: z.array(person).optional(),
    untrusted: z.enum(["allow", "ask"]).default("allow"),
    pairing: z.boolean().default(true),
    inngestText: z.boolean().default(false),
  })
  .prefault({});

export type AccessSettings = z.output<typeof accessSettings>;
