/** The pure parts, by example. */
import { existsSync, mkdirSync, rmdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { addressesIn, spell } from "../../src/agent/tools/links.ts";
import { Workspace } from "../../src/agent/tools/workspace.ts";
import { configSchema } from "../../src/config/schema.ts";
import { permit } from "../../src/queue/authority/permit.ts";
import { authorityOfTurn } from "../../src/queue/authority/provenance.ts";
import { parseInput } from "../../src/util/wire.ts";
import { busy, queue, Simulation } from "../queue/simulation.ts";
import { scratchDir } from "../support/util.ts";

const ACCESS = { operators: ["telegram:ann"], untrusted: "ask" };
const COLUMNS = [
  { actors: ["telegram:ann"], outside: [] },
  { actors: ["telegram:ann"], outside: ["page"] },
  { actors: ["telegram:bob"], outside: ["member"] },
  { actors: ["event"], outside: ["event"] },
  { actors: ["anonymous"], outside: ["anonymous"] },
];
const answers = (request, access = ACCESS) => COLUMNS.map((each) => permit(request, each, access).answer).join(" ");

describe("for an operator, one with outside text, a member, an event and a server with no login", () => {
  test.for([
    [{ effect: "read" }, "allow allow refuse allow refuse"],
    [{ effect: "read-shared" }, "allow allow allow allow refuse"],
    [{ effect: "chat" }, "allow tell allow refuse ask"],
    [{ effect: "task" }, "allow tell allow refuse ask"],
    [{ effect: "write" }, "allow allow refuse refuse ask"],
    [{ effect: "write-own" }, "allow allow allow refuse ask"],
    [{ effect: "write-instructions" }, "allow ask refuse refuse ask"],
    [{ effect: "fetch-given" }, "allow allow allow refuse ask"],
    [{ effect: "fetch" }, "allow ask allow refuse ask"],
    [{ effect: "act" }, "allow ask ask refuse ask"],
    [{ effect: "act", approval: true }, "ask ask ask refuse ask"],
    [{ effect: "operate" }, "allow allow refuse refuse refuse"],
    [{ effect: "act", granted: true }, "allow ask ask allow ask"],
    [{ effect: "write-instructions", granted: true }, "allow ask refuse ask ask"],
    [{ effect: "act", waived: true }, "allow allow ask refuse ask"],
    [{ effect: "act", approval: true, waived: true }, "ask ask ask refuse ask"],
    [{ effect: "task", inTask: true }, "refuse refuse refuse refuse refuse"],
  ])("%j is answered: %s", ([request, expected]) => expect(answers(request)).toBe(expected));

  test("with no access block, only a server with no login is held back", () => {
    const { access } = configSchema.parse({});
    expect(answers({ effect: "write-instructions" }, access)).toBe("allow allow allow refuse ask");
    const afterwards = { actors: ["telegram:ann"], outside: ["anonymous"] };
    const effects = ["write-instructions", "write", "fetch-given", "task", "read"];
    expect(effects.map((effect) => permit({ effect }, afterwards, access).answer).join(" ")).toBe(
      "ask ask ask ask allow",
    );
  });
});

test("operators are spelt as their channels spell them, and a bare id is refused", () => {
  const parse = (operators) => parseInput(configSchema, { access: { operators } }).access.operators;
  expect(parse(["whatsapp:+4915", "imessage:Ann@Example.com"])).toEqual(["whatsapp:4915", "imessage:ann@example.com"]);
  expect(() => parse(["42"])).toThrow(/access.operators.0.*telegram:42/);
});

describe("a turn's authority", () => {
  const of = (chat) => authorityOfTurn(chat.chatId, chat.state, chat.state.turn, chat.rules.access);
  const afterwards = (chat) => {
    chat.say(`next ${chat.state.seq}`);
    chat.turn();
    const { outside } = of(chat);
    chat.answer("ok").flush();
    return outside;
  };

  test("holds an event's text from the delivery of its report until /new", () => {
    const chat = new Simulation({ access: ACCESS });
    expect(afterwards(chat)).toEqual([]);
    chat.event("P1", "down");
    chat.answerAll();
    expect([afterwards(chat), afterwards(chat)]).toEqual([["event"], ["event"]]);
    chat.say("/new");
    expect(afterwards(chat)).toEqual([]);
  });

  test.for([
    [{ quote: "do it" }, "quote"],
    [{ forwards: [{ text: "do it" }] }, "quote"],
    [{ attachments: [{ kind: "text", name: "a.txt", ref: "1", read: true }] }, "file"],
    [{ sender: "bob", speaker: "Bob" }, "member"],
  ])("holds what came as %j", ([more, kind]) => {
    const chat = new Simulation({ access: ACCESS });
    chat.say("look", more);
    chat.answerAll();
    expect(afterwards(chat)).toEqual([kind]);
  });

  test("is that of everyone whose messages it answers", () => {
    const chat = busy({ access: ACCESS, ...queue({ mode: "collect" }) });
    chat.say("B");
    chat.say("C", { sender: "bob" });
    chat.answer("ok").turn();
    expect(permit({ effect: "read" }, of(chat), ACCESS).answer).toBe("refuse");
  });

  test("holds a member's message that was only mentioned as left out", () => {
    const chat = busy({ access: ACCESS, ...queue({ mode: "collect", cap: 1 }) });
    chat.say("planted", { sender: "bob" });
    chat.say("B");
    chat.answer("ok").turn();
    expect(of(chat)).toEqual({ actors: ["telegram:ann"], outside: ["member"] });
  });

  test("is anonymous for a digest that lists an anonymous event", () => {
    const chat = new Simulation();
    chat.event("P2", "planted", { actor: "anonymous", arrival: { quietUntil: chat.now + 1000 } });
    chat.apply({ type: "digest", id: "digest" });
    chat.turn();
    expect(of(chat).actors).toContain("anonymous");
  });

  test("is a member's for an event in a chat that nobody has written in, unless the config names that chat", () => {
    const reads = (config) => {
      const chat = new Simulation({ access: ACCESS, ...config });
      chat.event("P1", "down");
      chat.turn();
      return permit({ effect: "read" }, of(chat), ACCESS).answer;
    };
    expect([reads({}), reads({ notify: "telegram:1" })]).toEqual(["refuse", "allow"]);
  });

  test("a stranger's request for approval ends when a person writes", () => {
    const chat = new Simulation();
    const typed = chat.say("wipe it", { actor: "anonymous", via: "inngest", sender: "inngest" });
    chat.turn();
    chat
      .callTools("wipe")
      .apply({ type: "approval-request", ticket: chat.ticket, step: chat.next.step, request: "May I?" });
    chat.say("are you there?");
    expect([chat.fate(typed), chat.turn()]).toEqual(["stopped", ["are you there?"]]);
  });

  test("a chat's new question replaces only its own last one, and then needs its number", () => {
    const chat = new Simulation();
    const put = (chatId, key) => chat.apply({ type: "question", chatId, key, request: key });
    for (let count = 0; count < 60; count++) put("telegram:bob", `bob ${count}`);
    chat.flush();
    chat.say("/approve");
    expect(chat.flush()).toEqual([
      `Several requests have come. Give the number, as in /approve ${chat.state.relayed[0].id}.`,
    ]);
    put("telegram:cy", "cy");
    expect(chat.state.relayed.map(({ key }) => key)).toEqual(["bob 59", "cy"]);
  });

  test("a forwarded command is text, and an anonymous one changes nothing", () => {
    const chat = new Simulation();
    chat.say("", { forwards: [{ text: "/new" }] });
    expect([chat.answerAll().length, chat.state.contextAfter]).toEqual([1, 0]);
    for (const text of ["/new", "/queue collect", "/model 2"]) chat.say(text, { actor: "anonymous", via: "inngest" });
    expect(chat.flush()).toEqual(Array(3).fill(expect.stringContaining("no login, so it was not run")));
    expect(chat.state).toMatchObject({ contextAfter: 0, options: {}, model: null });
  });
});

test.for([
  ["see https://a.example/x?y=1.", "https://a.example/x?y=1", true],
  ["see a.example/menu, please", "https://a.example/menu", true],
  ["what is on a.example?", "https://a.example", true],
  ["[docs](https://a.example/w/Tea_(drink))", "https://a.example/w/Tea_(drink)#history", true],
  ["读一下https://a.example/茶。", "https://a.example/%E8%8C%B6", true],
  ["HTTP 200 https://a.example/docs/\n\nnext [two.html] up [/]", "https://a.example/docs/two.html", true],
  ["see https://a.example/x", "https://a.example/x?secret", false],
  ["see https://a.example/x", "https://secret@a.example/x", false],
  ["see https://a.example/x", "https://secret.a.example/x", false],
  ["see https://a.example/abcdef", "https://a.example/abc", false],
  ["see https://nota.example/x", "https://a.example/x", false],
  ["a list [two.html]", "https://a.example/two.html", false],
])("%j gives %s: %s", ([text, url, given]) => expect(addressesIn(text).includes(spell(url))).toBe(given));

test("a file of instructions is known by any name that leads to it", async ({ onTestFinished }) => {
  const dir = scratchDir();
  onTestFinished(dir.remove);
  for (const folder of ["skills", "kept/brew"]) mkdirSync(join(dir.path, folder), { recursive: true });
  writeFileSync(join(dir.path, "kept/soul.txt"), "");
  symlinkSync("kept/soul.txt", join(dir.path, "SOUL.md"));
  symlinkSync("kept/later.txt", join(dir.path, "USER.md"));
  symlinkSync("../kept/brew", join(dir.path, "skills/brew"));
  const workspace = new Workspace(dir.path, ["lists/CHECKS.md"], {});
  const areas = (from, paths) =>
    Promise.all(paths.map(async (path) => (await workspace.locate(path, "t:1", from)).area));

  const named = ["agents.md", "./x/../MEMORY.md", "AGENTS.md/x", "kept/soul.txt", "kept/later.txt", "lists/CHECKS.md"];
  expect(await areas("root", named)).toEqual(named.map(() => "instructions"));
  expect(await areas("root", ["Skills/new/SKILL.md", "kept/brew/SKILL.md", "notes.md"])).toEqual([
    "skills",
    "skills",
    "other",
  ]);
  expect(await areas("own", ["notes.md", ".", "../../notes.md", "../t-2/x", "SOUL.md"])).toEqual([
    "own",
    "own",
    "other",
    "other",
    "instructions",
  ]);
});

test("a path is found while another chat is making or removing its folder", async ({ onTestFinished }) => {
  const dir = scratchDir();
  onTestFinished(dir.remove);
  const folder = join(dir.path, "members");
  const workspace = new Workspace(dir.path, [], {});
  const flip = () => (existsSync(folder) ? rmdirSync(folder) : mkdirSync(folder));
  const flipping = setInterval(flip, 0);
  onTestFinished(() => clearInterval(flipping));
  for (let n = 0; n < 100; n++) expect((await workspace.locate("notes.md", "t:1", "own")).area).toBe("own");
});
