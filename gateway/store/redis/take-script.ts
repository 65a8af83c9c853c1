import { MAX_BUCKETS, PARTS } from '../sliding-log.ts';
import { lua, READ_CLOCK } from './script.ts';

/**
 * Takes requests from several counters at once, with the algorithm of `SlidingLog`. A counter's value is
 * packed doubles: the total, then (time, count) for each bucket.
 * ARGV: how many requests are wanted, then a limit and a window for each key.
 * Returns how many were granted, then for each key the room that it had before, and its `resetIn`.
 */
export const TAKE = lua(`
${READ_CLOCK}
local granted, logs = tonumber(ARGV[1]), {}
for i, key in ipairs(KEYS) do
  local limit, window = tonumber(ARGV[2 * i]), tonumber(ARGV[2 * i + 1])
  local value, used, buckets = redis.pcall('GET', key), 0, ''
  if type(value) == 'string' and #value % 16 == 8 then
    used = struct.unpack('<d', value)
    local first = 9
    while first < #value do
      local at, count = struct.unpack('<dd', value, first)
      if at + window > now then break end
      used, first = used - count, first + 16
    end
    buckets = string.sub(value, first)
  end
  local room = math.max(0, limit - used)
  granted = math.min(granted, room)
  logs[i] = { limit, window, used, buckets, room }
end

local reply = { granted }
for i, key in ipairs(KEYS) do
  local limit, window, used, buckets, room = unpack(logs[i])
  if granted > 0 then
    local at, count = now, granted
    if #buckets > 0 then
      local newestAt, newestCount = struct.unpack('<dd', buckets, #buckets - 15)
      local part = window / ${PARTS}
      -- Redis's clock can step back, and buckets must stay in order.
      at = math.max(now, newestAt)
      local samePart = limit > ${PARTS} and math.floor(newestAt / part) == math.floor(at / part)
      if samePart or #buckets >= 16 * ${MAX_BUCKETS} then
        buckets, count = string.sub(buckets, 1, -17), count + newestCount
      end
    end
    used, buckets = used + granted, buckets .. struct.pack('<dd', at, count)
    redis.call('SET', key, struct.pack('<d', used) .. buckets, 'PX', math.ceil(at - now + window) + 1)
  end
  local resetIn = 0
  for first = 1, #buckets, 16 do
    local at, count = struct.unpack('<dd', buckets, first)
    used = used - count
    if used < limit then
      resetIn = math.ceil(at - now + window)
      break
    end
  end
  reply[2 * i], reply[2 * i + 1] = room, resetIn
end
return reply`);
