package redisstore

import "github.com/redis/go-redis/v9"

// Reads are scripts too, because a client may send plain ones to a replica or answer them from
// a cache of its own. The one exception is in confirm.go.

// ledgerLua begins the scripts whose KEYS[1] is the ledger. ARGV[1] is "1" to check that the
// ledger was begun on this very server. Each replies with the epoch and the clock first.
//
// The ledger is one sorted set, so Redis keeps or loses it whole. A tag's score is the reading of
// its last invalidation. Four members have the score -1-n for a number n, which sorts them first.
// The floor is a mark that all tags share.
const ledgerLua = `
local ledger, idle = KEYS[1], 10000
local head = redis.pcall('ZMSCORE', ledger, '#epoch', '#clock', '#floor', '#server')
if head.err and not string.find(head.err, 'WRONGTYPE') then return head end
local whole = head[1] and head[2] and head[3] and head[4]

local server = 0
if ARGV[1] == '1' or not whole then
  local info = redis.pcall('INFO', 'server')
  local id = type(info) == 'string' and string.match(info, 'run_id:(%x+)')
  if id then server = tonumber(string.sub(id, 1, 12), 16) end
end

local epoch, clock, floor
if whole and (server == 0 or server == -1 - head[4]) then
  epoch, clock, floor = -1 - head[1], -1 - head[2], -1 - head[3]
else
  -- A ledger from a replica or a snapshot may lack the last invalidations, so it is as good as none.
  local now = redis.call('TIME')
  epoch, clock, floor = now[1] * 1000000 + now[2], 0, 0
  redis.call('UNLINK', ledger)
  redis.call('ZADD', ledger, -1 - epoch, '#epoch', -1, '#clock', -1, '#floor', -1 - server, '#server')
  redis.call('PEXPIRE', ledger, idle)
end
`

// marksLua defines keep, which makes the ledger live for at least some milliseconds, and marks,
// which makes the reply for the members from ARGV[first] on.
const marksLua = `
local function keep(ms)
  redis.call('PEXPIRE', ledger, math.max(redis.call('PTTL', ledger), ms, idle))
end
local function marks(first)
  local reply = {epoch, clock}
  for i = first, #ARGV do
    reply[#reply + 1] = math.max(floor, tonumber(redis.call('ZSCORE', ledger, ARGV[i])) or 0)
  end
  return reply
end
`

// marksScript takes the milliseconds for which the ledger must live, and members.
var marksScript = redis.NewScript(ledgerLua + marksLua + `
keep(tonumber(ARGV[2]))
return marks(3)
`)

// invalidateScript takes the channel to tell, the most marks to keep, and members.
var invalidateScript = redis.NewScript(ledgerLua + marksLua + `
keep(0) -- a server that is out of memory lets a script finish once it has written
local reply = marks(4)
clock = clock + 1
for i = 4, #ARGV do
  if ARGV[i] == '\0' then floor = clock else redis.call('ZADD', ledger, clock, ARGV[i]) end
end
local excess = redis.call('ZCARD', ledger) - 4 - ARGV[3]
if excess > 0 then
  local last = 3 + excess
  floor = math.max(floor, tonumber(redis.call('ZRANGE', ledger, last, last, 'WITHSCORES')[2]))
  redis.call('ZREMRANGEBYRANK', ledger, 4, last)
end
redis.call('ZADD', ledger, -1 - clock, '#clock', -1 - floor, '#floor')
redis.pcall('PUBLISH', ARGV[2], string.format('%.0f %.0f', epoch, clock))
reply[2] = clock
return reply
`)

// changesScript takes an epoch, a reading and a limit. It replies with the members marked since,
// or with the one that stands for all. It leaves a missing ledger missing.
var changesScript = redis.NewScript(`if redis.call('EXISTS', KEYS[1]) == 0 then return {0, 0} end` + ledgerLua + `
local since, limit = epoch == tonumber(ARGV[2]) and tonumber(ARGV[3]) or 0, tonumber(ARGV[4])
if floor > since or redis.call('ZCOUNT', ledger, since + 1, '+inf') > limit then return {epoch, clock, '\0'} end
local reply = {epoch, clock}
for i, member in ipairs(redis.call('ZRANGEBYSCORE', ledger, since + 1, '+inf')) do reply[i + 2] = member end
return reply
`)

// endEpochScript takes the epoch to end.
var endEpochScript = redis.NewScript(ledgerLua + `
if epoch == tonumber(ARGV[2]) then redis.call('UNLINK', ledger) end
return {epoch, clock}
`)

// lookupScript is a whole lookup on a single server. KEYS[2] is the entry, and ARGV[2] the label of
// the caller's copy. After the clock it replies with a state, and for a record that the caller
// lacks with its label and its bytes. It removes an entry that is no longer valid.
var lookupScript = redis.NewScript(ledgerLua + `
local label = redis.pcall('HGET', KEYS[2], 'label')
if type(label) ~= 'string' then return {epoch, clock, 0} end
local seq = tonumber(string.sub(label, 17, 32), 16)
local valid = tonumber(string.sub(label, 1, 16), 16) == epoch and seq and floor <= seq and seq <= clock
if valid and seq < clock then
  local members = {}
  for i = 49, math.min(#label, 65536), 16 do members[#members + 1] = string.sub(label, i, i + 15) end
  for _, mark in ipairs(redis.call('ZMSCORE', ledger, '#clock', unpack(members))) do
    if mark and tonumber(mark) > seq then valid = false end
  end
end
if not valid then
  redis.call('UNLINK', KEYS[2])
  return {epoch, clock, 1}
end
if label == ARGV[2] then return {epoch, clock, 2} end
if ARGV[2] == '-' then return {epoch, clock, 2, label, ''} end
return {epoch, clock, 3, label, redis.call('HGET', KEYS[2], 'record') or ''}
`)

// state is what lookupScript found.
type state int64

const (
	absent  state = iota
	dead          // and now removed
	held          // the caller's copy is the current one
	changed       // the reply has the record
)

// noRecord, given as the label of the caller's copy, keeps the record out of a reply, and its label in.
const noRecord label = "-"

// fetchScript is the half of a lookup that reads the entry, for a Cluster. It takes the label of the
// caller's copy, and replies with the stored label and, if that differs, the record.
var fetchScript = redis.NewScript(`
local label = redis.pcall('HGET', KEYS[1], 'label')
if type(label) ~= 'string' then return {'', ''} end
return {label, label ~= ARGV[1] and ARGV[1] ~= '-' and redis.call('HGET', KEYS[1], 'record') or ''}
`)

// writeScript takes a label, a record, its milliseconds to live, and the reading at which it was
// found valid. It replies with the label that it replaced, or with nil if the entry there is
// from after that reading.
var writeScript = redis.NewScript(`
local old = redis.pcall('HGET', KEYS[1], 'label')
if type(old) == 'table' then redis.call('UNLINK', KEYS[1]) end
if type(old) ~= 'string' then old = '' end
local seq = string.sub(old, 1, 16) == string.sub(ARGV[1], 1, 16) and tonumber(string.sub(old, 17, 32), 16)
if seq and seq > tonumber(ARGV[4]) then return false end
redis.call('HSET', KEYS[1], 'label', ARGV[1], 'record', ARGV[2])
redis.call('PEXPIRE', KEYS[1], ARGV[3])
return old
`)

// removeScript takes a label, and removes the entry if it still has it.
var removeScript = redis.NewScript(`
return redis.pcall('HGET', KEYS[1], 'label') == ARGV[1] and redis.call('UNLINK', KEYS[1]) or 0
`)

// claimScript takes a token and milliseconds. A token begins with its instance's ID, and an instance
// may take over its own lease. A key that would never expire is no lease, and an open one is everybody's.
var claimScript = redis.NewScript(`
if redis.call('PTTL', KEYS[1]) >= 0 then
  local holder = redis.pcall('GETRANGE', KEYS[1], 0, 15)
  if holder == 'open' then return 1 end
  if holder ~= string.sub(ARGV[1], 1, 16) then return 0 end
end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
`)

// extendScript takes a token and the lease's new milliseconds to live.
var extendScript = redis.NewScript(`
return redis.pcall('GET', KEYS[1]) == ARGV[1] and redis.call('PEXPIRE', KEYS[1], ARGV[2]) or 0
`)

// releaseScript takes a token, milliseconds, and "1" to leave the lease open for that long.
var releaseScript = redis.NewScript(`
if ARGV[3] == '1' then
  redis.call('SET', KEYS[1], 'open', 'PX', ARGV[2])
  return 1
end
local holder = redis.pcall('GET', KEYS[1])
return (holder == ARGV[1] or holder == 'open') and redis.call('UNLINK', KEYS[1]) or 0
`)
