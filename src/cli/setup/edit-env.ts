/** Sets variables in the text of a `.env` file, and leaves every other line as it is. */
import { parse } from "dotenv";
import { CliError } from "../exit.ts";
import type { Variables } from "./draft.ts";

export function editEnv(source: string, variables: Variables): string {
  let text = source;
  for (const [name, value] of Object.entries(variables)) {
    const before = parse(text);
    if ((before[name] ?? "") === value) continue;
    const line = `${name}=${quoted(name, value)}`;
    const wanted = JSON.stringify({ ...before, [name]: value });
    const inPlace = text.replace(
      new RegExp(`^([ \\t]*(?:export +)?)${name}[ \\t]*=(?:[ \\t]*(["'\`]).*?\\2)?.*?([ \\t]+#.*)?$`, "gm"),
      (_, lead, _quote, comment = "") => lead + line + comment,
    );
    // What looks like its line may be part of a value of several lines. Then one is added, since the last one wins.
    text = JSON.stringify(parse(inPlace)) === wanted ? inPlace : `${text.replace(/(?<=[^\n])$/, "\n")}${line}\n`;
  }
  return text;
}

/** Single quotes come first, since Docker Compose and shells expand a $ in any others. */
function quoted(name: string, value: string): string {
  if (/^[\w@%+=:,./-]*$/.test(value)) return value;
  const forms = ["'", '"', "`"].filter((quote) => !value.includes(quote)).map((quote) => quote + value + quote);
  const form = forms.find((each) => parse(`${name}=${each}`)[name] === value);
  if (!form) throw new CliError(`The value of ${name} has quotes that a .env file cannot hold.`);
  return form;
}
