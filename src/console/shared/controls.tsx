/** The small parts that every view is made of. */
import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { Icon, type IconName } from "./icons.tsx";
import { attempt } from "./toast.tsx";

export type Tone = "good" | "warn" | "bad" | "open" | "plain";

interface Parent {
  children?: ComponentChildren;
}

export function State({ tone, children }: Parent & { tone: Tone }): VNode {
  return <span class={`state ${tone}`}>{children}</span>;
}

interface ActionProps extends Parent {
  run(): unknown;
  class?: string;
  icon?: IconName;
  /** Its name, where the children do not say enough. */
  label?: string;
  /** A question to ask first. */
  confirm?: string;
}

/** A button that does one thing at a time, and says if that failed. */
export function Action({ run, icon, label, confirm, children, class: kind }: ActionProps): VNode {
  const [busy, setBusy] = useState(false);
  async function press(): Promise<void> {
    if (busy || (confirm && !window.confirm(confirm))) return;
    setBusy(true);
    await attempt(run);
    setBusy(false);
  }
  // Not `disabled`, which would drop the keyboard's focus.
  return (
    <button type="button" class={kind} aria-label={label} title={label} aria-disabled={busy} onClick={press}>
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}

export async function copy(text: string): Promise<string> {
  if (isSecureContext) await navigator.clipboard.writeText(text);
  else {
    // A page that is reached over plain HTTP on another machine has only the old way.
    const fill = (event: ClipboardEvent): void => {
      event.preventDefault();
      event.clipboardData?.setData("text/plain", text);
    };
    document.addEventListener("copy", fill, { once: true });
    const copied = document.execCommand("copy");
    document.removeEventListener("copy", fill);
    if (!copied) throw new Error("The browser did not allow that. Select the text, and copy it.");
  }
  return "Copied.";
}

export function Search({
  label,
  value,
  onChange,
}: {
  label: string;
  value: string;
  onChange(text: string): void;
}): VNode {
  return (
    <label class="search">
      <Icon name="search" />
      <input
        type="search"
        aria-label={label}
        placeholder={label}
        value={value}
        autocapitalize="none"
        spellcheck={false}
        onInput={(event) => onChange(event.currentTarget.value)}
      />
    </label>
  );
}

interface CardProps extends Parent {
  title: string;
  id: string;
  note?: ComponentChildren;
  tools?: ComponentChildren;
}

export function Card({ title, id, note, tools, children }: CardProps): VNode {
  return (
    <section id={id} class="card" aria-label={title}>
      <div class="head">
        <h2>{title}</h2>
        <p class="muted">{note}</p>
        {tools && <div class="tools">{tools}</div>}
      </div>
      {children}
    </section>
  );
}

export function Empty({ children }: Parent): VNode {
  return <p class="empty">{children}</p>;
}

/** A list that shows `step` of its items, and more when asked. */
export function Items<T>({ all, step, children }: { all: T[]; step: number; children(item: T): VNode }): VNode {
  const [count, setCount] = useState(step);
  return (
    <>
      <ul class="items">{all.slice(0, count).map(children)}</ul>
      {all.length > count && (
        <button type="button" class="more" onClick={() => setCount(count + Math.max(step, 50))}>
          Show more ({all.length - count} left)
        </button>
      )}
    </>
  );
}

/** Open for as long as it is drawn. */
export function Dialog({ title, onClose, children }: Parent & { title: string; onClose(): void }): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} class="card" aria-labelledby={titleId} onClose={onClose}>
      <div class="head">
        <h2 id={titleId}>{title}</h2>
        <button type="button" class="quiet tools" aria-label="Close" onClick={() => dialog.current?.close()}>
          <Icon name="close" />
        </button>
      </div>
      {children}
    </dialog>
  );
}

export function Avatar({ id, name }: { id: string; name: string | null | undefined }): VNode {
  const hue = [...id].reduce((sum, letter) => (sum * 137 + letter.charCodeAt(0) * 47) % 360, 0);
  const initial = /\p{L}/u.exec(name || id.slice(id.indexOf(":") + 1))?.[0] ?? id[0];
  return (
    <span class="avatar" style={{ "--hue": hue }} aria-hidden="true">
      {initial?.toUpperCase()}
    </span>
  );
}
