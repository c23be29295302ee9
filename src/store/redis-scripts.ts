/** The layout in Redis, and the scripts that read and change it atomically. */

const PREFIX = "usher:";

export const keys = {
  /** String: the format version. */
  format: `${PREFIX}format`,
  /** Sorted set: chat ids by due time. */
  due: `${PREFIX}due`,
  /** Sorted set: chat ids by when they last changed. */
  chats: `${PREFIX}chats`,
  /** Set: the names of the collections. */
  collections: `${PREFIX}collections`,
  /** Hash: message id to chat id. */
  index: `${PREFIX}messages`,
  /** Hash: a collection's records. */
  records: (collection: string): string => `${PREFIX}records:${collection}`,
  /** String, with an expiry: a process's lease. */
  lease: (id: string): string => `${PREFIX}lease:${id}`,
  /** Sorted sets: chat ids by rank. */
  lane: (name: string, status: "waiting" | "running"): string => `${PREFIX}lane:${name}:${status}`,
  /**
   * A chat's own keys are this and a suffix:
   *   state      hash        version, incarnation, and the state without its inbox
   *   inbox      sorted set  waiting items, scored priority × 1e12 + timestamp
   *   messages   hash        message id to message
   *   timelines  hash        message id to its journal entries, one a line
   *   journal    stream      every journal entry
   *   log:NAME   stream      a log, with the chat's sequence numbers as ids
   *   mark:KEY   string      a fingerprint, with an expiry
   */
  chat: (chatId: string): string => `${PREFIX}{${chatId}}:`,
};

/** What the commit script is given. Numbers travel as strings, since Lua would round large ones. */
export interface CommitScriptInput {
  chatId: string;
  prefix: string;
  version: string;
  incarnation: { before: string; after: string };
  changedAt: string;
  state: string;
  dueAt?: string;
  leave?: string;
  lane?: { key: string; running: string; waiting: string; rank: string; limit?: number };
  groups: { running: string[]; limit: number }[];
  inboxClear?: boolean;
  inboxRemove: string[];
  inboxAdd: [score: string, item: string][];
  messages: [id: string, body: string][];
  journal: [messageId: string, entry: string][];
  appends: [log: string, seq: string, entry: string][];
  trims: [log: string, before: string][];
  mark?: [key: string, value: string, ms: string];
}

/**
 * KEYS: the due set, the message index and the set of chats. ARGV: one `CommitScriptInput` as JSON.
 * Returns a `CommitResult`. Every check comes before the first write.
 */
export const COMMIT_SCRIPT = `
local c = cjson.decode(ARGV[1])
local p = c.prefix
local chat = redis.call('HMGET', p .. 'state', 'version', 'incarnation')
if (chat[1] or '0') ~= c.version or (chat[2] or '') ~= c.incarnation.before then return 'conflict' end
if c.lane and c.lane.limit then
  local ahead = redis.call('ZCOUNT', c.lane.waiting, '-inf', '(' .. c.lane.rank)
  local own = redis.call('ZSCORE', c.lane.waiting, c.chatId)
  if own and tonumber(own) < tonumber(c.lane.rank) then ahead = ahead - 1 end
  if redis.call('ZCARD', c.lane.running) + ahead >= c.lane.limit then return 'lane-full' end
end
for _, group in ipairs(c.groups) do
  local running = 0
  for _, key in ipairs(group.running) do running = running + redis.call('ZCARD', key) end
  if running >= group.limit then return 'lane-full' end
end

redis.call('HSET', p .. 'state', 'state', c.state, 'incarnation', c.incarnation.after)
redis.call('HINCRBY', p .. 'state', 'version', 1)
redis.call('ZADD', KEYS[3], c.changedAt, c.chatId)
if c.dueAt then redis.call('ZADD', KEYS[1], c.dueAt, c.chatId) else redis.call('ZREM', KEYS[1], c.chatId) end
if c.leave then redis.call('ZREM', c.leave, c.chatId) end
if c.lane then redis.call('ZADD', c.lane.key, c.lane.rank, c.chatId) end
if c.inboxClear then redis.call('DEL', p .. 'inbox') end
for _, item in ipairs(c.inboxRemove) do redis.call('ZREM', p .. 'inbox', item) end
for _, item in ipairs(c.inboxAdd) do redis.call('ZADD', p .. 'inbox', item[1], item[2]) end
for _, m in ipairs(c.messages) do
  redis.call('HSET', p .. 'messages', m[1], m[2])
  redis.call('HSET', KEYS[2], m[1], c.chatId)
end
for _, j in ipairs(c.journal) do
  redis.call('XADD', p .. 'journal', '*', 'entry', j[2])
  redis.call('HSET', p .. 'timelines', j[1], (redis.call('HGET', p .. 'timelines', j[1]) or '') .. j[2] .. '\\n')
end
for _, a in ipairs(c.appends) do redis.call('XADD', p .. 'log:' .. a[1], a[2] .. '-0', 'entry', a[3]) end
for _, t in ipairs(c.trims) do redis.call('XTRIM', p .. 'log:' .. t[1], 'MINID', t[2]) end
if c.mark then redis.call('SET', p .. 'mark:' .. c.mark[1], c.mark[2], 'PX', c.mark[3]) end
return 'committed'
`;

/** KEYS: a chat's state and inbox. Returns its version, its state and its inbox, all from one moment. */
export const LOAD_SCRIPT = `
local chat = redis.call('HMGET', KEYS[1], 'version', 'state')
return { chat[1], chat[2], redis.call('ZRANGE', KEYS[2], 0, -1) }
`;

/**
 * KEYS: a collection, and the set of collections. ARGV: its name, a key, the value expected and the next value, each
 * empty for none; then a chat's state key, or nothing, and the incarnation that it must have. Returns 1 if it wrote,
 * 0 if the value has changed, and -1 if the chat has been erased.
 */
export const SWAP_SCRIPT = `
if ARGV[5] ~= '' then
  local chat = redis.call('HMGET', ARGV[5], 'version', 'incarnation')
  if not chat[1] or (chat[2] or '') ~= ARGV[6] then return -1 end
end
if (redis.call('HGET', KEYS[1], ARGV[2]) or '') ~= ARGV[3] then return 0 end
if ARGV[4] == '' then redis.call('HDEL', KEYS[1], ARGV[2]) else redis.call('HSET', KEYS[1], ARGV[2], ARGV[4]) end
redis.call('SADD', KEYS[2], ARGV[1])
return 1
`;

/** KEYS: the message index. ARGV: as JSON, a chat's id, its prefix, its `own` keys' suffixes and the `sets` that it may be in. */
export const FORGET_SCRIPT = `
local c = cjson.decode(ARGV[1])
for _, id in ipairs(redis.call('HKEYS', c.prefix .. 'messages')) do redis.call('HDEL', KEYS[1], id) end
for _, suffix in ipairs(c.own) do redis.call('UNLINK', c.prefix .. suffix) end
for _, set in ipairs(c.sets) do redis.call('ZREM', set, c.chatId) end
`;
