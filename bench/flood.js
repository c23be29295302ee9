/** Sends distinct events as fast as 20 connections can. Arguments: the gateway's URL, its token, a chat id and a count. */
import { Agent, request } from "node:http";

const [url, token, chatId, count] = process.argv.slice(2);
const options = {
  method: "POST",
  agent: new Agent({ keepAlive: true }),
  headers: { authorization: `Bearer ${token}` },
};
let sent = 0;

function next() {
  if (++sent > Number(count)) return;
  request(`${url}/v1/events`, options, (response) => {
    if (response.statusCode !== 202) process.exit(1);
    response.resume().on("end", next);
  }).end(JSON.stringify({ type: "flood.event", text: `event ${sent}`, chatId }));
}

for (let connection = 0; connection < 20; connection++) next();
