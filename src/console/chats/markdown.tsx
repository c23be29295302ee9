/** Draws Markdown from its tokens. Text only ever becomes text nodes, and no image is loaded. */
import type { MarkedToken, Token, Tokens } from "marked";
import { type ComponentChildren, h, type VNode } from "preact";
import { useMemo } from "preact/hooks";
import { lex } from "server/channels/shared/format/lexer";
import { Action, copy } from "../shared/controls.tsx";

const LINKABLE = /^(https?:\/\/|mailto:)/i;

export function Markdown({ text }: { text: string }): VNode {
  return useMemo(() => <div class="markdown">{draw(lex(text))}</div>, [text]);
}

function draw(tokens: Token[]): ComponentChildren {
  return tokens.map((token) => drawToken(token as MarkedToken));
}

function drawToken(token: MarkedToken): ComponentChildren {
  switch (token.type) {
    case "space":
      return null;
    case "paragraph":
      return <p dir="auto">{draw(token.tokens)}</p>;
    case "heading":
      // The page's own headings come first.
      return h(`h${Math.min(6, token.depth + 2)}`, { dir: "auto" }, draw(token.tokens));
    case "blockquote":
    case "strong":
    case "em":
      return h(token.type, null, draw(token.tokens));
    case "del":
      // In "~5 to ~10" a single tilde means "about".
      return token.raw.startsWith("~~") ? <del>{draw(token.tokens)}</del> : ["~", draw(token.tokens), "~"];
    case "hr":
    case "br":
      return h(token.type, null);
    case "list": {
      const items = token.items.map((item) => h("li", null, draw(item.tokens)));
      return token.ordered ? <ol start={Number(token.start)}>{items}</ol> : <ul>{items}</ul>;
    }
    case "checkbox":
      return token.checked ? "☑ " : "☐ ";
    case "code":
      return <Code {...token} />;
    case "codespan":
      return <code>{token.text}</code>;
    case "table":
      return <Table {...token} />;
    case "link":
    case "image":
      return <Link {...token} />;
    case "text":
      return token.tokens ? draw(token.tokens) : token.text;
    case "escape":
      return token.text;
    default:
      return token.raw;
  }
}

function Code({ text, lang }: Tokens.Code): VNode {
  return (
    <figure>
      <figcaption>
        <span>{lang}</span>
        <Action class="quiet" icon="copy" label="Copy the code" run={() => copy(text)} />
      </figcaption>
      <pre>
        <code>{text}</code>
      </pre>
    </figure>
  );
}

function Table({ header, rows }: Tokens.Table): VNode {
  const row = (tag: "th" | "td", cells: Tokens.TableCell[]): VNode => (
    <tr>{cells.map(({ tokens, align }) => h(tag, { class: align ?? undefined }, draw(tokens)))}</tr>
  );
  return (
    <div class="wide">
      <table>
        <thead>{row("th", header)}</thead>
        <tbody>{rows.map((cells) => row("td", cells))}</tbody>
      </table>
    </div>
  );
}

/** An image is a link too: loading it would tell its host whatever the model put in the address. */
function Link({ type, href, text, tokens, raw }: Tokens.Link | Tokens.Image): ComponentChildren {
  if (!LINKABLE.test(href) || !URL.canParse(href)) return raw;
  return (
    <a href={href} title={href} target="_blank" rel="noreferrer">
      {type === "image" ? `Image: ${text || href}` : text ? draw(tokens) : href}
    </a>
  );
}
