/** The frame around the views: the header, the page's title and the keys that work everywhere. */
import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { ActivityView } from "./activity/view.tsx";
import { isForOperator, readMarks } from "./chats/unread.ts";
import { ChatsView } from "./chats/view.tsx";
import { ChecksView } from "./checks/view.tsx";
import { Health, Trouble } from "./health.tsx";
import { FateDialog } from "./journal/fate.tsx";
import { PeopleView } from "./people.tsx";
import { address, linkTo, OWN_CHAT, VIEWS, type View } from "./shared/address.ts";
import { Action } from "./shared/controls.tsx";
import { Icon } from "./shared/icons.tsx";
import { useOverview } from "./shared/overview.ts";
import { refresh } from "./shared/poll.ts";
import { useShared } from "./shared/state.ts";
import { Toast, toast } from "./shared/toast.tsx";
import { signOut } from "./sign-in.tsx";

const PAGES = {
  chats: { title: "Chats", Page: ChatsView },
  checks: { title: "Checks", Page: ChecksView },
  activity: { title: "Activity", Page: ActivityView },
  people: { title: "People", Page: PeopleView },
} satisfies Record<View, unknown>;

export function Shell(): VNode {
  const overview = useOverview();
  const { status, trouble, chats, incidents, pending } = overview;
  const { view, id } = useShared(address);
  const marks = useShared(readMarks);
  const { title, Page } = PAGES[view];
  const lastChat = useRef<string | undefined>(OWN_CHAT);
  if (view === "chats") lastChat.current = id;

  const waiting: Record<View, number> = {
    chats: chats?.chats.filter((chat) => isForOperator(chat, marks)).length ?? 0,
    checks: incidents?.filter(({ state }) => state === "firing").length ?? 0,
    activity: 0,
    people: pending?.length ?? 0,
  };
  const total = waiting.chats + waiting.checks + waiting.people;
  useEffect(() => {
    document.title = `${total > 0 ? `(${total}) ` : ""}${title} · Usher`;
  }, [total, title]);

  // Once the gateway is back, what failed while it was away is no longer news.
  useEffect(() => {
    if (!trouble) return undefined;
    return () => {
      toast.set(null);
      refresh();
    };
  }, [trouble]);

  useEffect(() => {
    addEventListener("keydown", onKey);
    return () => removeEventListener("keydown", onKey);
  }, []);

  return (
    <div id="app" class={trouble && "stale"}>
      <header>
        <h1>
          <img src="console/icon.svg" alt="" />
          Usher
        </h1>
        <nav aria-label="Views">
          {VIEWS.map((each) => (
            <a
              key={each}
              href={linkTo(each, each === "chats" ? lastChat.current : undefined)}
              aria-current={each === view ? "page" : undefined}
            >
              <Icon name={each} />
              {PAGES[each].title}
              {waiting[each] > 0 && <span class={`count ${each}`}>{waiting[each]}</span>}
            </a>
          ))}
        </nav>
        <Health status={status} trouble={trouble} />
        <Action class="quiet" run={signOut}>
          Sign out
        </Action>
      </header>
      <Trouble status={status} trouble={trouble} />
      <main key={view} id={view} aria-label={title}>
        <Page overview={overview} id={id} />
      </main>
      <FateDialog dashboard={status?.engine.dashboard} />
      <Toast />
    </div>
  );
}

/** Outside a field, 1 to 4 go to a view and "/" to its search. */
function onKey(event: KeyboardEvent): void {
  const isTaken = (event.target as Element).closest("input, textarea, select, dialog");
  if (isTaken || event.ctrlKey || event.metaKey || event.altKey) return;
  const link = document.querySelectorAll<HTMLElement>("header nav a")[Number(event.key) - 1];
  const target = event.key === "/" ? document.querySelector<HTMLElement>("input[type=search]") : link;
  if (!target) return;
  event.preventDefault();
  target.focus();
  link?.click();
}
