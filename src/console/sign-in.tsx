/** The token is only ever traded for a session, and is not kept. */
import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { api, messageOf, Refusal, sessionKey } from "./shared/api.ts";
import { shared, useShared } from "./shared/state.ts";

const problem = shared("");

async function signIn(getToken: () => Promise<string>): Promise<void> {
  try {
    const opened = api<{ key: string }>("POST v1/session", { token: await getToken() });
    const { key } = await opened.catch((error: unknown) => {
      throw error instanceof Refusal && error.status === 401 ? new Error("That is not this gateway's token.") : error;
    });
    await api("GET v1/usage?days=1", { token: key }).catch((error: unknown) => {
      throw error instanceof Refusal && error.status === 401 ? new Error("Allow cookies for this page.") : error;
    });
    problem.set("");
    sessionKey.set(key);
  } catch (error) {
    problem.set(messageOf(error));
  }
}

export async function signOut(): Promise<void> {
  // If the gateway is down, forgetting the key is enough: the cookie is worth nothing without it.
  await api("DELETE v1/session").catch(() => {});
  sessionKey.set(null);
}

/** Signs in with the code in the address, if there is one. */
export async function followLink(): Promise<void> {
  const code = new URLSearchParams(location.hash.slice(1)).get("login");
  if (!code) return;
  history.replaceState(null, "", location.pathname);
  // The code is used up in any case, since links end up in logs.
  const redeemed = api<{ token: string }>("POST login", { body: { code }, token: "" });
  await redeemed.catch(() => {});
  // A session that still works is kept. A second one would leave it open, with no page to end it.
  if (sessionKey.value) await api("GET v1/usage?days=1").catch(() => {});
  if (!sessionKey.value) await signIn(async () => (await redeemed).token);
}

export function SignIn(): VNode {
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    document.title = "Usher";
    input.current?.focus();
  }, []);
  function submit(event: Event): void {
    event.preventDefault();
    void signIn(async () => input.current?.value.trim() ?? "");
  }
  return (
    <form id="login" class="card" onSubmit={submit}>
      <h1>
        <img src="console/icon.svg" alt="" />
        Usher
      </h1>
      <p class="muted">
        Open the link that Usher prints when it starts, or paste the token: <code>USHER_TOKEN</code>, or else the file{" "}
        <code>token</code> in the data folder.
      </p>
      <label for="token">Token</label>
      <input id="token" ref={input} type="password" autocomplete="current-password" pattern="\s*[!-~]+\s*" required />
      <p id="login-problem" class="problem" role="alert">
        {useShared(problem)}
      </p>
      <button type="submit" class="primary">
        Sign in
      </button>
    </form>
  );
}
