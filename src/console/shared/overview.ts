/** What the header shows in every view. The views take it from there, and do not ask again. */
import type { Pending } from "server/channels/shared/pairings";
import type { IncidentReport } from "server/incidents/reports";
import type { ChatPage } from "server/operator/chat-list";
import type { Status } from "server/operator/status";
import { api } from "./api.ts";
import { usePoll } from "./poll.ts";

export interface Overview {
  status?: Status;
  /** Why the status cannot be read. */
  trouble?: string;
  chats?: ChatPage;
  incidents?: IncidentReport[];
  pending?: Pending[];
}

export function useOverview(): Overview {
  const status = usePoll(
    () => api<Status>("GET v1/status"),
    ({ openChats }) => (openChats > 0 ? 1000 : 3000),
  );
  return {
    status: status.data,
    trouble: status.error,
    chats: usePoll(() => api<ChatPage>("GET v1/chats"), 3000).data,
    incidents: usePoll(() => api<{ incidents: IncidentReport[] }>("GET v1/incidents"), 5000).data?.incidents,
    pending: usePoll(() => api<{ pending: Pending[] }>("GET v1/pairings"), 5000).data?.pending,
  };
}
