import { expect, test } from "vitest";
import { imagesIn, PNG } from "./contract.ts";

export function imessage(world) {
  test("a tapback and a link's preview are passed over, and an iPhone's photo is read", async () => {
    const chat = world.chatOn("imessage", { model: () => "seen" });
    await chat.say("Liked “hello”", { associatedMessageGuid: "p:0/guid-1" });
    const files = [
      { name: "A1.pluginPayloadAttachment", type: null },
      { name: "IMG_1.HEIC", type: "image/heic", bytes: PNG },
    ];
    await chat.say("look", { files });
    expect([await chat.settled(), await chat.fates()]).toEqual([["seen"], ["answered"]]);
    expect(imagesIn(chat.calls[0])).toHaveLength(1);
  });

  test("in a group, its name counts only as a whole word", async () => {
    const chat = world.chatOn("imessage", { group: true });
    await chat.say("the ushers and the pusher", { addressed: false });
    await chat.say("what does @usher think?", { addressed: false });
    expect(await chat.settled()).toEqual([expect.stringMatching(/^re: "\+\d+" says: what does @usher think\?$/)]);
  });
}
