import { z } from "zod";
import type { Network } from "../../util/network/network.ts";
import { type Api, apiOf, permanent, temporary, wrongCredential } from "../shared/api.ts";

/** WhatsApp's error codes. The HTTP status is not enough: even throttling is a 400. */
const CODE = {
  wrongToken: [0, 190],
  temporary: [1, 2, 4, 80007, 130429, 131000, 131016, 131057, 133004],
  tooFastForOnePerson: 131056,
  outsideWindow: 131047,
  unknownObject: { code: 100, subcode: 33 },
};
/** One person may be sent a message about this often. */
const PER_PERSON_SECONDS = 6;

export const graphError = z.object({
  code: z.number(),
  error_subcode: z.number().optional(),
  message: z.string().optional(),
  title: z.string().optional(),
});

export function explain({ code, message, title }: z.output<typeof graphError>): string {
  return code === CODE.outsideWindow
    ? `WhatsApp allows no message more than 24 hours after the person last wrote (${code})`
    : `WhatsApp said "${message ?? title}" (${code})`;
}

export function graphApi(network: Network, apiUrl: string, token: string): Api {
  return apiOf(network, {
    title: "WhatsApp",
    urlVariable: "WHATSAPP_API_URL",
    url: (path) => `${apiUrl}/${path}`,
    headers: { authorization: `Bearer ${token}` },
    failureOf(status, body) {
      if (status < 300) return undefined;
      const error = z.object({ error: graphError }).safeParse(body).data?.error;
      if (!error) return temporary(`WhatsApp answered HTTP ${status}`);
      const reason = explain(error);
      if (CODE.wrongToken.includes(error.code)) return wrongCredential(reason, "WHATSAPP_BOT_TOKEN");
      if (error.code === CODE.unknownObject.code && error.error_subcode === CODE.unknownObject.subcode)
        return wrongCredential(reason, "WHATSAPP_PHONE_NUMBER_ID");
      if (error.code === CODE.tooFastForOnePerson) return temporary(reason, PER_PERSON_SECONDS);
      return status >= 500 || status === 429 || CODE.temporary.includes(error.code)
        ? temporary(reason)
        : permanent(reason);
    },
  });
}
