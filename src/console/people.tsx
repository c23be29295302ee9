/** Who asks to be let in, and who is. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Pending } from "server/channels/shared/pairings";
import type { Person } from "server/http/api/people";
import type { Paired, Revoked } from "server/operator/pairing";
import { api, at, now } from "./shared/api.ts";
import { Action, Avatar, Card, Empty, Items, Search } from "./shared/controls.tsx";
import { clock, dotted, duration, plural } from "./shared/format.ts";
import type { Overview } from "./shared/overview.ts";
import { usePoll } from "./shared/poll.ts";

export function PeopleView({ overview: { pending } }: { overview: Overview }): VNode {
  const [search, setSearch] = useState("");
  const people = usePoll(() => api<{ people: Person[] }>("GET v1/people"), 10_000).data?.people;
  const found = people
    ?.filter(({ id, name, role }) => `${id} ${name ?? ""} ${role}`.toLowerCase().includes(search.trim().toLowerCase()))
    .sort((a, b) => b.role.localeCompare(a.role) || (b.pairedAt ?? 0) - (a.pairedAt ?? 0));
  return (
    <div class="page narrow">
      <Card
        id="pending"
        title="Asking to be let in"
        note={pending?.[0] && "Anyone can choose any name, so go by the code"}
      >
        {pending?.length === 0 && (
          <Empty>Nobody is asking. A stranger who writes to your bot gets a code, and shows here.</Empty>
        )}
        <Items all={pending ?? []} step={20}>
          {(each) => <Request key={each.code} {...each} />}
        </Items>
      </Card>
      <Card
        id="let-in"
        title="Let in"
        note={people?.length || undefined}
        tools={<Search label="Search people" value={search} onChange={setSearch} />}
      >
        {found?.length === 0 && <Empty>{search ? "Nobody matches." : "Nobody is let in on a chat app yet."}</Empty>}
        <Items all={found ?? []} step={25}>
          {(each) => <Member key={each.id} {...each} />}
        </Items>
        <p class="foot muted">
          Operators approve tool calls and handle incidents; members only chat. <code>access.operators</code> in the
          config lists the operators. Without it, everyone is one.
        </p>
      </Card>
    </div>
  );
}

function Request({ channel, sender, name, code, expiresAt }: Pending): VNode {
  async function approve(): Promise<string> {
    const { role } = await api<Paired>("POST v1/pairings", { body: { code } });
    return `${channel}:${sender} is let in, as ${role === "operator" ? "an operator" : "a member"}.`;
  }
  return (
    <li>
      <Avatar id={`${channel}:${sender}`} name={name} />
      <div class="grow">
        <b dir="auto">{name}</b>
        <p class="muted">{dotted(`${channel}:${sender}`, `expires in ${duration(expiresAt - now())}`)}</p>
      </div>
      <code class="tag">{code}</code>
      <Action class="primary" label={`Approve ${channel}:${sender}`} run={approve}>
        Approve
      </Action>
    </li>
  );
}

function Member({ id, name, role, pairedAt }: Person): VNode {
  async function revoke(): Promise<string> {
    const colon = id.indexOf(":");
    const done = await api<Revoked>(at`DELETE v1/pairings/${id.slice(0, colon)}/${id.slice(colon + 1)}`);
    const removed = done.schedules > 0 ? ` Removed ${plural(done.schedules, "schedule")}.` : "";
    const outcome = done.stillLetIn ? "can still write: an allow list or access.operators names them" : "is shut out";
    return `${id} ${outcome}.${removed}`;
  }
  return (
    <li>
      <Avatar id={id} name={name} />
      <div class="grow">
        <b dir="auto">{name || id}</b>
        <p class="muted">{dotted(name && id, pairedAt ? `paired ${clock(pairedAt)}` : "listed in the settings")}</p>
      </div>
      <span class={`tag ${role}`}>{role}</span>
      {pairedAt !== null && (
        <Action label={`Revoke ${id}`} confirm={`Shut ${id} out, and end their tasks and schedules?`} run={revoke}>
          Revoke
        </Action>
      )}
    </li>
  );
}
