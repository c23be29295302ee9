import { relative } from "node:path";
import { styleText } from "node:util";
import type { Finding } from "../operator/findings.ts";

type Style = "bold" | "dim" | "red" | "green" | "yellow" | "cyan";

export function paint(style: Style, text: string): string {
  return process.stdout.isTTY && !process.env.NO_COLOR ? styleText(style, text) : text;
}

/** People's text must not be able to move the cursor, recolour the screen or pass for another line. */
export function printable(text: string): string {
  return text.replaceAll("\r\n", "\n").replace(/[^\P{Cc}\n\t]/gu, "\ufffd");
}

export function oneLine(text: string): string {
  return printable(text).replace(/\s+/g, " ");
}

export function clock(at: number): string {
  return new Date(at).toLocaleString("sv");
}

/** A path from the working folder, if it is inside that. */
export function nearby(path: string): string {
  return relative("", path).startsWith("..") ? path : relative("", path);
}

/** Rows with their columns lined up. */
export function table(rows: string[][], indent = ""): string {
  const cells = rows.map((row) => row.map(oneLine));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  const padded = cells.map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)));
  return padded.map((row) => indent + row.join("  ").trimEnd()).join("\n");
}

export function describeFinding({ layer, status, message, fix }: Finding): string {
  const colour = ({ ok: "green", warn: "yellow", fail: "red" } as const)[status];
  const line = `${paint(colour, status.padEnd(4))}  ${layer.padEnd(16)}  ${oneLine(message)}`;
  return fix ? `${line}\n${" ".repeat(24)}${paint("bold", oneLine(fix))}` : line;
}

/** Prints `data` as JSON, or what `forPeople` makes of it. */
export function print<T>(json: boolean, data: T, forPeople: (data: T) => string): void {
  console.log(json ? JSON.stringify(data) : forPeople(data));
}
