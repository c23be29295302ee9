import { render, type VNode } from "preact";
import { sessionKey } from "./shared/api.ts";
import { useShared } from "./shared/state.ts";
import { Shell } from "./shell.tsx";
import { followLink, SignIn } from "./sign-in.tsx";

function Console(): VNode {
  return useShared(sessionKey) ? <Shell /> : <SignIn />;
}

await followLink();
// A link pasted into an open console changes only the fragment, which loads nothing by itself.
addEventListener("hashchange", followLink);
render(<Console />, document.body);
