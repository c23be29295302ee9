/** Who is who in the chats that use every feature, the sites that are checked, and the config that follows. */
import { serve } from "../../test/support/util.ts";

const MINUTE = 60_000;
const KINDS = ["operator", "member", "group"];

/** Gets the members' requests for approval, and the alerts that nobody acknowledges. It is never erased. */
export const ON_CALL = 1;

/** A chat's own person has the chat's number. A group has a member too. */
export const memberOf = (group: number): number => 400 + group;

export async function startFeatures({ chats, featureChats, checks, leaseMs, quietEndsAfterMs }) {
  /** By the chat's number, less one. */
  const kinds = ["on call", ...Array.from({ length: featureChats }, (_, index) => KINDS[index % KINDS.length])];
  const people = Array.from({ length: kinds.length + chats }, (_, index) => index + 1);
  const chatIdOf = (number) => `telegram:${kinds[number - 1] === "group" ? -number : number}`;

  const sites = Array.from({ length: checks }, (_, index) => ({ id: `site${index}`, chat: index + 2, isUp: true }));
  const server = await serve(({ url }, response) =>
    response.json(sites.find(({ id }) => url === `/${id}`).isUp ? 200 : 503, {}),
  );

  // Quiet hours are set in whole minutes, so these are the minute that ends first after that much of the run.
  const to = Math.ceil((Date.now() + quietEndsAfterMs) / MINUTE) * MINUTE;
  const quiet = { from: to - MINUTE, to };
  const clock = (time) => new Date(time).toISOString().slice(11, 16);

  const config = {
    notify: chatIdOf(ON_CALL),
    timeZone: "UTC",
    quietHours: { from: clock(quiet.from), to: clock(quiet.to) },
    access: { operators: people.filter((number) => kinds[number - 1] !== "member").map((each) => `telegram:${each}`) },
    incidents: { escalate: [{ after: `${leaseMs / 2000}s`, chatId: chatIdOf(ON_CALL) }] },
    heartbeat: {
      checks: sites.map(({ id, chat }, index) => ({
        ...{ id, kind: "http", url: `${server.url}/${id}`, every: "1s", alertAfter: 1, chatId: chatIdOf(chat) },
        severity: index % 4 === 1 ? "warning" : "critical",
        deliver: index % 2 === 1 ? "direct" : undefined,
      })),
    },
  };
  return { kinds, sites, quiet, config, close: server.close };
}
