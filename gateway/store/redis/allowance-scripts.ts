import { PARTS } from '../sliding-log.ts';
import { lua, READ_CLOCK } from './script.ts';

/**
 * LocalAllowances in Lua. A value is packed doubles: (time, amount) for each part of the window that has any.
 * ARGV holds four numbers for each key: its limit, its window, an amount, and the part that a reserve went into.
 */
const LOGS = `
${READ_CLOCK}
local function partAt(log, at) return math.floor(at / (log.window / ${PARTS})) end

local logs = {}
for i, key in ipairs(KEYS) do
  local log = { key = key, used = 0, buckets = {} }
  log.limit, log.window = tonumber(ARGV[4 * i - 3]), tonumber(ARGV[4 * i - 2])
  log.amount, log.part = tonumber(ARGV[4 * i - 1]), tonumber(ARGV[4 * i])
  local value = redis.pcall('GET', key)
  if type(value) == 'string' and #value % 16 == 0 then
    for first = 1, #value, 16 do
      local at, amount = struct.unpack('<dd', value, first)
      if at + log.window > now then
        table.insert(log.buckets, { at = at, amount = amount })
        log.used = log.used + amount
      end
    end
  end
  logs[i] = log
end

local function save(log)
  local newest, packed = log.buckets[#log.buckets], {}
  if not newest then return redis.call('DEL', log.key) end
  for i, bucket in ipairs(log.buckets) do packed[i] = struct.pack('<dd', bucket.at, bucket.amount) end
  redis.call('SET', log.key, table.concat(packed), 'PX', math.ceil(newest.at - now + log.window) + 1)
end

local function add(log)
  local newest = log.buckets[#log.buckets]
  -- Redis's clock can step back, and buckets must stay in order.
  local at = math.max(now, newest and newest.at or 0)
  log.part, log.used = partAt(log, at), log.used + log.amount
  if newest and partAt(log, newest.at) == log.part then
    newest.at, newest.amount = at, newest.amount + log.amount
  else
    table.insert(log.buckets, { at = at, amount = log.amount })
  end
  save(log)
end

local function giveBack(log)
  for i, bucket in ipairs(log.buckets) do
    if partAt(log, bucket.at) == log.part then
      local returned = math.min(bucket.amount, -log.amount)
      bucket.amount, log.used = bucket.amount - returned, log.used - returned
      if bucket.amount == 0 then table.remove(log.buckets, i) end
      return save(log)
    end
  end
end

local function resetIn(log, needed)
  local used = log.used
  for _, bucket in ipairs(log.buckets) do
    used = used - bucket.amount
    if used + needed <= log.limit then return math.ceil(bucket.at - now + log.window) end
  end
  return 0
end

local function report(admitted)
  local reply = { admitted and 1 or 0 }
  for i, log in ipairs(logs) do
    reply[3 * i - 1] = math.max(0, log.limit - log.used)
    reply[3 * i] = resetIn(log, admitted and 1 or math.max(1, log.amount))
    reply[3 * i + 1] = log.part
  end
  return reply
end`;

/** Returns 1 if it took the amounts, and then for each key what is left, resetIn, and the reserve's part. */
export const RESERVE = lua(`${LOGS}
for _, log in ipairs(logs) do
  if log.used + math.max(1, log.amount) > log.limit then return report(false) end
end
for _, log in ipairs(logs) do
  if log.amount > 0 then add(log) end
end
return report(true)`);

/** Each amount is a change to a reserve. It returns the same as RESERVE. */
export const ADJUST = lua(`${LOGS}
for _, log in ipairs(logs) do
  if log.amount > 0 then add(log) elseif log.amount < 0 then giveBack(log) end
end
return report(true)`);
