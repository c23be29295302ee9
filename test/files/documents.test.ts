/** The document reader, as built. Each file costs a process, so one file often shows several things. */

import { spawn } from "node:child_process";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { readDocument } from "../../dist/src/gateway/files/documents/documents.js";
import { pdfOf } from "../support/samples.ts";
import { WANTS_ALL } from "../support/util.ts";
import { gigabytePdf, gigabyteWordFile, pdfWith, sample, W, wordOf, zipOf } from "./support.ts";

const read = (bytes, signal = new AbortController().signal) => readDocument(bytes, signal);
const textOf = async (bytes) => (await read(bytes)).text;
const problemOf = (bytes) => read(bytes).catch((error) => error.message);

/** The processes that are started from now until the test ends. */
function watchProcesses() {
  const started = [];
  const note = ({ process }) => started.push(process);
  subscribe("child_process", note);
  onTestFinished(() => {
    unsubscribe("child_process", note);
    for (const child of started) child.kill("SIGKILL");
  });
  return started;
}

const FIRST_PAGE = `[Page 1]
Café order

Zoë’s office finally offers crème brûlée in Łódź, on 12 m² of floor.

我们一月十日在长门大街见面，西边有车。

| Item | Count | Note | Price |
| Green tea | 2 | 绿茶 | 7,50 € |
| Apple tart with a spoon of cream on the side | 1 | warm | 4,20 € |
| Water | 3 |  | 0,00 € |
|  | 6 | to be paid at the door | 11,70 € |

See the menu for more.

[Link: https://example.com/menu]`;

test.each(["chromium.pdf", "libreoffice.pdf"])("%s is read with its accents, Chinese, table and link", async (name) => {
  expect(await read(sample(name))).toEqual({ text: `${FIRST_PAGE}\n\n[Page 2]\nPlease deliver on Friday.` });
});

test("a PDF of pictures is a scan", async () => {
  expect(await read(sample("scan.pdf"))).toEqual({ scannedPages: 2 });
});

test("a PDF with only an owner password is read, and a picture among its pages of text is marked", async () => {
  expect(await textOf(sample("mixed.pdf"))).toBe(`${FIRST_PAGE}\n\n[Page 2: no text; it is a picture, or blank]`);
});

test("a scan that bears only the name of the scanning app is still a scan", async () => {
  const picture = "<</Subtype/Image/Width 800/Height 800/ColorSpace/DeviceGray/BitsPerComponent 1/Length 80000>>";
  const content = "600 0 0 600 0 0 cm /P Do BT /F .02 Tf (Scanned with Snap) Tj ET";
  expect(await read(pdfWith({ content, picture: `${picture}\nstream\n${"a".repeat(80_000)}\nendstream` }))).toEqual({
    scannedPages: 1,
  });
});

test("Chinese in a font that is not in the file is said to be missing, and fields and comments are read", async () => {
  const font = `/Subtype/Type0/BaseFont/STSong-Light/Encoding/GBK-EUC-H/DescendantFonts[<</Type/Font/Subtype/CIDFontType0
    /BaseFont/STSong-Light/CIDSystemInfo<</Registry(Adobe)/Ordering(GB1)/Supplement 2>>
    /FontDescriptor<</Type/FontDescriptor/FontName/STSong-Light/Flags 6>>>>]`;
  const page = `/Annots[<</Subtype/Widget/FT/Tx/T(Name)/V(${"Ana".repeat(20)})/Rect[0 0 90 20]>>
    <</Subtype/Text/Contents<FEFF004F0000004B>/Rect[0 30 20 50]>>]`;
  const text = await textOf(pdfWith({ content: "BT /F 12 Tf 72 720 Td <C4E3BAC3> Tj ET", font, page }));
  const missing = expect.stringMatching(/^\[Some Chinese.* is missing/);
  expect(text.split(/\n+/).sort()).toEqual(["[Comment: OK]", `[Field Name: ${"Ana".repeat(20)}]`, "[Page 1]", missing]);
  expect(await read(pdfWith({ content: "BT /F 12 Tf 72 720 Td <C4E3BAC3> Tj ET", font }))).toEqual({ scannedPages: 1 });
});

test("the cells of a tight table are told apart, and a power is not taken for more digits", async () => {
  const at = (x, y, text, size = 10) => `BT /F ${size} Tf ${x} ${y} Td (${text}) Tj ET`;
  const rows = [700, 686, 672].flatMap((y, index) => [at(72, y, `10${index}`), at(96, y, "jam")]);
  const content = [...rows, at(72, 600, "10"), at(83.2, 604, "3", 7)].join("\n");
  expect(await textOf(pdfWith({ content }))).toBe("[Page 1]\n| 100 | jam |\n| 101 | jam |\n| 102 | jam |\n\n10^3");
});

test("a PDF of 500 pages is read to its end, and one of 2,001 is refused", async () => {
  const pages = Array.from({ length: 500 }, (_, index) => `Entry ${index + 1}`);
  expect(await textOf(pdfOf(...pages))).toBe(pages.map((text, index) => `[Page ${index + 1}]\n${text}`).join("\n\n"));
  expect(await problemOf(pdfOf(...Array(2001).fill("a")))).toBe("it has 2,001 pages, and the limit is 2,000");
});

test("a Word file keeps its headings, list numbers, table, links, notes, comments and tracked changes", async () => {
  expect((await textOf(sample("lease.docx"))).split("\n\n")).toEqual([
    "[Header: Müller & Daughters]",
    "# Lease of the café",
    "The rent is [deleted: 900][inserted: 950] € a month.[^1]",
    "房东每月一日收租。 [Comment by Bo: Is the first too early?]",
    "## Duties",
    "4. Keep it clean",
    "  (a) the floor",
    "  (b) the windows",
    "5. Lock up",
    "  (a) the door",
    "- Read [the rules](https://example.com/rules)",
    "| Room | Key | Count |\n| Cellar | brass (old) | 2 |\n|  |  | 1 |\n| In all |  | 3 |",
    "Thank you.",
    "Sign in this box",
    "[Footer: Account 12345]",
    "[^1]: Heating is included.",
  ]);
});

test("a Word list is counted on through its style and can restart, and an equation is written out", async () => {
  const item = (formats, text) => `<w:p><w:pPr>${formats}</w:pPr><w:r><w:t>${text}</w:t></w:r></w:p>`;
  const list = (id) => `<w:numPr><w:numId w:val="${id}"/></w:numPr>`;
  const clause = `<w:pStyle w:val="Clause"/>`;
  const body = `${item(clause, "a")}${item("", "b")}${item(clause, "c")}${item(list(2), "d")}
    <w:p><m:oMath><m:f><m:num><m:r><m:t>x+1</m:t></m:r></m:num><m:den><m:r><m:t>2</m:t></m:r></m:den></m:f></m:oMath></w:p>`;
  const parts = {
    "word/styles.xml": `<w:styles ${W}><w:style w:type="paragraph" w:styleId="Clause"><w:pPr>${list(1)}</w:pPr></w:style></w:styles>`,
    "word/numbering.xml": `<w:numbering ${W}><w:abstractNum w:abstractNumId="0"><w:lvl w:ilvl="0"><w:start w:val="3"/>
      <w:numFmt w:val="upperRoman"/><w:lvlText w:val="Part %1"/></w:lvl></w:abstractNum>
      <w:num w:numId="1"><w:abstractNumId w:val="0"/></w:num><w:num w:numId="2"><w:abstractNumId w:val="0"/>
      <w:lvlOverride w:ilvl="0"><w:startOverride w:val="1"/></w:lvlOverride></w:num></w:numbering>`,
  };
  expect(await textOf(wordOf(body, parts))).toBe("Part III a\n\nb\n\nPart IV c\n\nPart I d\n\n(x+1)/(2)");
});

test("long text is cut between characters, says so, and has no NUL or half of a character", async () => {
  const text = await textOf(wordOf(`<w:p><w:r><w:t>a&#0;&#xD800;b${"😀".repeat(1_250_000)}</w:t></w:r></w:p>`));
  expect(text.slice(0, 5)).toBe("a\ufffdb😀");
  expect(text.slice(-100)).toMatch(/😀\n\[The text is cut here, 79% of the way through: the limit is 2,000,000 char/);
  expect(text.length).toBeLessThanOrEqual(2_000_000);
  expect(text.isWellFormed()).toBe(true);
});

const oldOffice = (stream) => Buffer.concat([Buffer.from("d0cf11e0a1b11ae1", "hex"), Buffer.from(stream, "utf16le")]);

test.each([
  ["an encrypted PDF", "it is protected by a password", () => sample("password.pdf")],
  ["half of a PDF", "it is damaged", () => sample("libreoffice.pdf").subarray(0, 9000)],
  ["half of a Word file", "it is damaged", () => sample("lease.docx").subarray(0, 5000)],
  ["a spreadsheet", "it is an Excel file; save it as a PDF", () => zipOf({ "xl/workbook.xml": "<workbook/>" })],
  ["an old Word file", "it is an old Word file (.doc); save it as .docx", () => oldOffice("WordDocument")],
  ["an encrypted Word file", "it is protected by a password", () => oldOffice("EncryptedPackage")],
  ["plain text", "it is neither a PDF nor a Word file (.docx)", () => Buffer.from("hello")],
  ["an empty file", "it is empty", () => Buffer.alloc(0)],
  ["a gigabyte said to be small", "it unpacks to more than 32 MiB", () => gigabyteWordFile({ claimedSize: 9 })],
])("%s is refused: %s", async (_what, problem, make) => {
  expect(await problemOf(make())).toBe(problem);
});

test.runIf(WANTS_ALL)(
  "a PDF that unpacks to a gigabyte is stopped at the memory limit, and a small one does not wait for it",
  async () => {
    const started = watchProcesses();
    const huge = problemOf(gigabytePdf());
    await expect.poll(() => started.length).toBe(1);
    // Held still, so that the small file can only be read beside it and not after it.
    started[0].kill("SIGSTOP");
    expect(await textOf(pdfOf("Hello"))).toBe("[Page 1]\nHello");
    started[0].kill("SIGCONT");
    expect(await huge).toBe("it needs more than 512 MiB of memory");
  },
);

test("three files are read at once, the smallest goes next, and an abort ends the process or the wait", async () => {
  const started = watchProcesses();
  const [large, small] = [pdfOf("a", "b"), pdfOf("a")];
  const reads = [large, large, large, large, small].map((bytes) => {
    const controller = new AbortController();
    const outcome = read(bytes, controller.signal).catch((reason) => reason);
    return () => {
      controller.abort("stopped");
      return outcome;
    };
  });
  await new Promise(setImmediate);
  expect(started).toHaveLength(3);
  for (const child of started) child.kill("SIGSTOP");

  expect(await reads[0]()).toBe("stopped");
  expect(started[0].signalCode).toBe("SIGKILL");
  await new Promise(setImmediate);
  expect(await reads[3]()).toBe("stopped");
  expect(started.map((child) => child.killed)).toEqual([true, true, true, false]);

  for (const stop of reads) await stop();
  expect(started.map((child) => child.signalCode)).toEqual(Array(4).fill("SIGKILL"));
});

test("the reading process gets none of the gateway's variables or flags, and dies with it", async () => {
  // The gateway is killed as the answer arrives, before it can end the reader. The reader is given its standard
  // output, which closes only when both have gone. With the gateway's flags or variables it could not have started.
  const gateway = `
    import processes from "node:child_process";
    import { syncBuiltinESMExports } from "node:module";
    const { fork } = processes;
    processes.fork = (path, options) =>
      fork(path, { ...options, stdio: ["ignore", 1, "ignore", "ipc"] }).on("message", (answer) => {
        process.stdout.write(JSON.stringify(answer));
        process.kill(process.pid, "SIGKILL");
      });
    syncBuiltinESMExports();
    process.env.NODE_OPTIONS = "--no-such-flag";
    process.execArgv.push("--no-such-flag");
    const { readDocument } = await import("./dist/src/gateway/files/documents/documents.js");
    await readDocument(Buffer.from(process.argv[1]), new AbortController().signal);`;
  const child = spawn(process.execPath, ["--input-type=module", "-e", gateway, String(pdfOf("Hello"))]);
  const [output, [, signal]] = await Promise.all([child.stdout.toArray(), once(child, "exit")]);
  expect([signal, output.join("")]).toEqual(["SIGKILL", expect.stringContaining("Hello")]);
});
