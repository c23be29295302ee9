import { z } from "zod";
import type { People } from "../../channels/shared/people.ts";
import { type AccessRules, type Actor, roleOf } from "../../queue/authority/permit.ts";
import { type Route, route, time } from "../route.ts";

const person = z.object({
  id: z.string().describe("Such as telegram:42"),
  role: z.enum(["operator", "member"]),
  name: z.string().nullable(),
  pairedAt: time.nullable().describe("Null for someone whom an allow list or access.operators lets in"),
});
export type Person = z.output<typeof person>;

export function peopleRoutes(people: People, access: AccessRules): Route[] {
  const list = { summary: "Everyone who is let in, with their role", answer: z.object({ people: z.array(person) }) };
  return [
    route("GET /v1/people", list, async () => {
      const paired = new Map((await people.pairings.approved()).map((one) => [`${one.channel}:${one.sender}`, one]));
      const everyone = [...new Set([...paired.keys(), ...(await people.all())])].map((id) => {
        const { name = null, at = null } = paired.get(id) ?? {};
        return { id, role: roleOf(id as Actor, access), name, pairedAt: at };
      });
      return { people: everyone };
    }),
  ];
}
