/** Writing to a web chat. */
import { api } from "../shared/api.ts";

const MAX_FILES = 10;
const MAX_MIB = 10;
const UPLOAD_MS = 120_000;

let sending: Promise<unknown> = Promise.resolve();

export function isWritable(chatId: string): boolean {
  return chatId.startsWith("web:");
}

/** `crypto.randomUUID` is missing from a page that is reached over plain HTTP. */
export function randomId(): string {
  return crypto.getRandomValues(new Uint32Array(4)).join("-");
}

/** One at a time: a correction that overtook its original would be the one superseded. */
export function say(chatId: string, text: string, files: File[] = [], id = randomId()): Promise<{ id: string }> {
  const sent = sending.then(async () => {
    const attachments = await Promise.all(files.map(attachmentOf));
    const signal = files.length > 0 ? AbortSignal.timeout(UPLOAD_MS) : undefined;
    return api<{ id: string }>("POST v1/messages", { body: { chatId, text, id, attachments }, signal });
  });
  sending = sent.catch(() => {});
  return sent;
}

/** The gateway cuts off a request that is too large, which would look like a broken connection. */
export function checkFiles(files: File[]): void {
  const empty = files.find(({ size }) => size === 0);
  if (empty) throw new Error(`${empty.name} is empty.`);
  if (files.length > MAX_FILES || files.reduce((sum, { size }) => sum + size, 0) > MAX_MIB * 1024 * 1024)
    throw new Error(`A message can have ${MAX_FILES} files, of ${MAX_MIB} MiB in all.`);
}

function attachmentOf(file: File): Promise<object> {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onerror = () => reject(new Error(`${file.name} cannot be read.`));
    reader.onload = () => {
      const url = String(reader.result);
      resolve({ name: file.name, mediaType: file.type || undefined, data: url.slice(url.lastIndexOf(",") + 1) });
    };
    reader.readAsDataURL(file);
  });
}
