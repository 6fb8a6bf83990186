// The script that Valkey runs for a replica's call. It is the whole of `Remote.sync`, so each call
// is one round trip and is atomic.
//
//   PREFIX:meta       the epoch, the last position given out, and how far deletions are forgotten
//   PREFIX:entries    for each key, "STAMP KIND JSON"; the kind is v(alue), x (exact) or d(eleted)
//   PREFIX:positions  each key by the position of its last change
//   PREFIX:deletions  the same for deleted keys alone
//   PREFIX:replicas   each replica by the time of its last call

import { PAGE, REPLICA_TTL_MS } from './remote.js';

export const KEY_NAMES = ['meta', 'entries', 'positions', 'deletions', 'replicas'] as const;

const FORMAT = 1;

export const syncScript = (maxDeletions: number): string => `
local meta, entries, positions, deletions, replicas = unpack(KEYS)
local replica, knownEpoch, from, freeEpoch = ARGV[1], ARGV[2], tonumber(ARGV[3]), ARGV[4]
local continues, leaving, isNewConnection = ARGV[5] == '1', ARGV[6] == '1', ARGV[7] == '1'
local call = redis.call

local function get(field) return call('HGET', meta, field) end
local function parse(record) return string.match(record, '^(%d+) (%a) ') end
local function forget(id)
  call('HDEL', entries, id)
  call('ZREM', positions, id)
  call('ZREM', deletions, id)
end

local format = get('format')
if format and format ~= '${FORMAT}' then
  return redis.error_reply('its data has format ' .. format ..
    ', and this version reads format ${FORMAT}; set another state.prefix')
end

-- A server that is short of memory may evict one key and leave the others.
local count = call('HLEN', entries)
if not format or count ~= call('ZCARD', positions) or count ~= tonumber(get('count')) then
  call('DEL', meta, entries, positions, deletions)
  call('HSET', meta, 'format', '${FORMAT}', 'epoch', freeEpoch, 'count', 0,
    'position', 0, 'floor', 0, 'horizon', 0)
end

-- A server that has restarted from its disk, or taken over from another, may lack the last changes.
local isBehind = knownEpoch == get('epoch') and from > tonumber(get('position'))
if isNewConnection then
  local info = redis.pcall('INFO', 'server')
  local run = type(info) == 'string' and string.match(info, 'run_id:(%x+)')
  if run then
    isBehind = isBehind or (get('run') or run) ~= run
    call('HSET', meta, 'run', run)
  end
end
if isBehind then
  for _, id in ipairs(call('HKEYS', entries)) do
    local _, kind = parse(call('HGET', entries, id))
    if kind == 'x' then forget(id) end
  end
  call('HSET', meta, 'epoch', freeEpoch, 'count', call('HLEN', entries))
end

local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
call('ZADD', replicas, leaving and 0 or now, replica)
call('ZREMRANGEBYSCORE', replicas, '-inf', now - ${REPLICA_TTL_MS})

local epoch = get('epoch')
local listing = epoch ~= knownEpoch or (not continues and from < tonumber(get('floor')))
if listing then from = 0 end
local unseen = call('ZRANGEBYSCORE', positions, from + 1, '+inf', 'WITHSCORES',
  'LIMIT', 0, ${PAGE.count + 1})
local changes, length, more = {}, 0, false
for i = 1, #unseen, 2 do
  more = #changes == ${PAGE.count} or length >= ${PAGE.length}
  if more then break end
  changes[#changes + 1] = call('HGET', entries, unseen[i])
  length = length + #changes[#changes]
  from = tonumber(unseen[i + 1])
end

-- Each write is a key, its record, and for a swap the stamp that is expected.
local swaps = {}
if not listing and not more and #ARGV > 7 then
  for i = 8, #ARGV, 3 do
    local id, record, expected = ARGV[i], ARGV[i + 1], tonumber(ARGV[i + 2])
    local stamp, kind = parse(record)
    local held = call('HGET', entries, id)
    local heldStamp, heldKind = parse(held or '0 d ')
    local wins = tonumber(stamp) > tonumber(heldStamp) and
      (not expected or expected == (heldKind == 'd' and 0 or tonumber(heldStamp)))
    if wins then
      local position = call('HINCRBY', meta, 'position', 1)
      call('HSET', entries, id, record)
      call('ZADD', positions, position, id)
      if kind == 'd' then call('ZADD', deletions, position, id) else call('ZREM', deletions, id) end
    elseif held then
      changes[#changes + 1] = held
    end
    if expected then swaps[#swaps + 1] = wins and 'done' or 'conflict' end
  end
  for _ = ${maxDeletions} + 1, call('ZCARD', deletions) do
    local oldest = call('ZRANGE', deletions, 0, 0, 'WITHSCORES')
    local stamp = parse(call('HGET', entries, oldest[1]))
    if tonumber(stamp) > tonumber(get('horizon')) then call('HSET', meta, 'horizon', stamp) end
    call('HSET', meta, 'floor', oldest[2])
    forget(oldest[1])
  end
  call('HSET', meta, 'count', call('HLEN', entries))
end

return { epoch, more and from or tonumber(get('position')), listing and 1 or 0, more and 1 or 0,
  get('horizon'), changes, swaps, call('ZRANGE', replicas, 0, 999) }
`;
