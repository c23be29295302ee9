/** The token is kept for the tab only: on a port such as 3000, tomorrow's app shares this origin's storage. */
import { Api, Refusal, tokenFor } from "./api.ts";
import { attempt, byId, onSubmit } from "./dom.ts";

/** Gateways under different prefixes share an origin, so the key ends with the prefix. */
const KEY = `usher.token${location.pathname.slice(0, -1)}`;

const linkCode = (): string | null => new URLSearchParams(location.hash.slice(1)).get("login");

/** Resolves once there is a token: from the link, from earlier in this tab, or from the form. */
export async function signIn(): Promise<Api> {
  // A link pasted into an open console changes only the fragment, which loads nothing by itself.
  addEventListener("hashchange", () => linkCode() && location.reload());
  const code = linkCode();
  if (code) {
    history.replaceState(null, "", location.pathname);
    await attempt(byId("login-problem"), async () => sessionStorage.setItem(KEY, await tokenFor(code)));
  }
  const token = sessionStorage.getItem(KEY) ?? (await askForToken());
  sessionStorage.setItem(KEY, token);
  return new Api(token);
}

export function signOut(): void {
  sessionStorage.removeItem(KEY);
  location.reload();
}

export function isUnauthorized(error: unknown): boolean {
  return error instanceof Refusal && error.status === 401;
}

function askForToken(): Promise<string> {
  const form = byId<HTMLFormElement>("login");
  const input = byId<HTMLInputElement>("token");
  form.hidden = false;
  input.focus();
  return new Promise((resolve) =>
    onSubmit(form, () =>
      attempt(byId("login-problem"), async () => {
        const token = input.value.trim();
        await new Api(token).status().catch((error: unknown) => {
          throw isUnauthorized(error) ? new Error("That is not this gateway's token.") : error;
        });
        form.remove();
        resolve(token);
      }),
    ),
  );
}
