/** Where a message is written or edited. */
import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { api, at } from "../shared/api.ts";
import { Action } from "../shared/controls.tsx";
import { Icon } from "../shared/icons.tsx";
import { type Shared, shared, useShared } from "../shared/state.ts";
import { attempt } from "../shared/toast.tsx";
import { checkFiles, randomId, say } from "./send.ts";

interface Draft {
  text: string;
  files: File[];
  /** Kept after a failure, so that sending the same again cannot make it arrive twice. */
  id?: string;
}

export interface Edit {
  id: string;
  text: string;
}

const EMPTY: Draft = { text: "", files: [] };
/** By chat, so that a look at another chat or view loses nothing. */
const drafts = new Map<string, Shared<Draft>>();
const hasKeyboard = matchMedia("(pointer: fine), (pointer: none)");

interface Props {
  chatId: string;
  isBusy: boolean;
  edit: Edit | undefined;
  setEdit(edit: Edit | undefined): void;
  onEditLast(): void;
  onSend(): void;
}

export function Composer({ chatId, isBusy, edit, setEdit, onEditLast, onSend }: Props): VNode {
  const [state] = useState(() => drafts.get(chatId) ?? shared(EMPTY));
  drafts.set(chatId, state);
  const draft = useShared(state);
  const input = useRef<HTMLTextAreaElement>(null);
  const picker = useRef<HTMLInputElement>(null);
  const text = edit?.text ?? draft.text;

  useLayoutEffect(() => {
    // On a phone the focus brings up the keys, which would hide the conversation.
    if (edit || hasKeyboard.matches) input.current?.focus();
  }, [edit?.id]);

  async function submit(event: Event): Promise<void> {
    event.preventDefault();
    if (edit) {
      if (await attempt(() => api(at`PATCH v1/messages/${edit.id}`, { body: { text } }))) setEdit(undefined);
      return;
    }
    const { text: said, files, id = randomId() } = state.value;
    if (!said.trim() && files.length === 0) return;
    state.set(EMPTY);
    onSend();
    if (await attempt(() => say(chatId, said, files, id))) return;
    const since = state.value;
    const both = { text: [said, since.text].filter(Boolean).join("\n"), files: [...files, ...since.files] };
    state.set(since === EMPTY ? { ...both, id } : both);
  }

  function attach(event: Event, added: FileList | null | undefined): void {
    if (!added?.length || edit) return;
    event.preventDefault();
    const files = [...draft.files, ...Array.from(added)];
    if (picker.current) picker.current.value = "";
    void attempt(() => {
      checkFiles(files);
      state.set({ text: draft.text, files });
    });
  }

  function onKey(event: KeyboardEvent): void {
    if (event.isComposing) return;
    if (event.key === "Enter" && !event.shiftKey && hasKeyboard.matches) void submit(event);
    else if (event.key === "ArrowUp" && !text && !edit) onEditLast();
    else if (event.key === "Escape") edit ? setEdit(undefined) : input.current?.blur();
  }

  return (
    <form
      id="composer"
      onSubmit={submit}
      onDragOver={(event) => event.dataTransfer?.types.includes("Files") && event.preventDefault()}
      onDrop={(event) => attach(event, event.dataTransfer?.files)}
    >
      {edit && (
        <p class="extra muted">
          Editing your message
          <button type="button" class="link" onClick={() => setEdit(undefined)}>
            Cancel
          </button>
        </p>
      )}
      {!edit && draft.files.length > 0 && (
        <p class="extra">
          {draft.files.map((file, index) => (
            <button
              key={index}
              type="button"
              aria-label={`Remove ${file.name}`}
              onClick={() => state.set({ text: draft.text, files: draft.files.toSpliced(index, 1) })}
            >
              <span>{file.name}</span>
              <Icon name="close" />
            </button>
          ))}
        </p>
      )}
      <input ref={picker} type="file" multiple hidden onChange={(event) => attach(event, event.currentTarget.files)} />
      {!edit && <Action class="quiet" icon="plus" label="Attach files" run={() => picker.current?.click()} />}
      <textarea
        id="draft"
        ref={input}
        rows={1}
        dir="auto"
        aria-label="Message"
        placeholder="Write a message, or /help"
        value={text}
        onKeyDown={onKey}
        onPaste={(event) => !event.clipboardData?.getData("text") && attach(event, event.clipboardData?.files)}
        onInput={({ currentTarget: { value } }) =>
          edit ? setEdit({ ...edit, text: value }) : state.set({ text: value, files: state.value.files })
        }
      />
      {isBusy && (
        <Action icon="stop" run={() => say(chatId, "/stop")}>
          Stop
        </Action>
      )}
      <button type="submit" class="primary" aria-label={edit ? "Save" : "Send"}>
        {edit ? "Save" : <Icon name="send" />}
      </button>
    </form>
  );
}
