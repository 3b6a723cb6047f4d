package redisstore

import "github.com/redis/go-redis/v9"

// Reads are scripts too, because a client may send plain ones to a replica or answer them from
// a cache of its own. The one exception is in confirm.go.

// refusedLua defines refused, which passes on the error of a write in a form that go-redis knows. It
// closes a connection whose server has become a replica.
const refusedLua = `
local function refused(failure)
  return string.find(failure.err, 'READONLY') and redis.error_reply('READONLY this server is a replica') or failure
end
`

// masterLua fails on a replica, which may lag. On a master it changes nothing, so nothing is replicated.
const masterLua = refusedLua + `
local removed = redis.pcall('ZREM', KEYS[1], '#')
if type(removed) == 'table' and not string.find(removed.err, 'WRONGTYPE') then return refused(removed) end
`

// ledgerLua begins the scripts whose KEYS[1] is the ledger. ARGV[1] is "1" to check that the ledger
// was begun on this very server. ARGV[2] and ARGV[3] are the latest reading that the caller has seen,
// and ARGV[4] the milliseconds for which it knows that ledger to live.
//
// If the script has set first, the marks of the members from ARGV[first] on are read too. reply makes
// an answer that begins with a header, and keep makes the ledger live for at least some milliseconds.
//
// The ledger is one sorted set, so Redis keeps or loses it whole. A tag's score is the reading of
// its last invalidation. Four members have the score -1-n for a number n, which sorts them first.
// The floor is a mark that all tags share. Three more members are scored and dropped as tags are.
const ledgerLua = `
local ledger, idle, life, server, last = KEYS[1], 10000, 0, 0, #ARGV
local head = redis.pcall('ZMSCORE', ledger, '#epoch', '#clock', '#floor', '#timed', '#untimed', '#aging',
  unpack(ARGV, first or last + 1))
if head.err and not string.find(head.err, 'WRONGTYPE') then return head end
local whole = head[1] and head[2] and head[3]
if ARGV[1] == '1' or not whole then
  local info = redis.pcall('INFO', 'server')
  local id = type(info) == 'string' and string.match(info, 'run_id:(%x+)')
  if id then server = tonumber(string.sub(id, 1, 12), 16) end
  local home = whole and redis.call('ZSCORE', ledger, '#server')
  whole, life = home and (server == 0 or server == -1 - home), redis.call('PTTL', ledger)
end

local epoch, clock, floor, timed, untimed, aging = 0, 0, 0, 0, 0, 0
if whole then epoch, clock = -1 - head[1], -1 - head[2] end
local known = epoch == ARGV[2] + 0
if whole and not (known and clock < ARGV[3] + 0) then
  floor, timed, untimed, aging = -1 - head[3], (head[4] or 0) + 0, (head[5] or 0) + 0, (head[6] or 0) + 0
else
  -- A ledger from a replica or a snapshot may lack the last invalidations, so it is as good as none.
  if whole then server = -1 - (redis.call('ZSCORE', ledger, '#server') or -1) end
  local now = redis.call('TIME')
  epoch, clock, life, head, known = now[1] * 1000000 + now[2], 0, idle, {}, false
  redis.call('UNLINK', ledger)
  redis.call('ZADD', ledger, -1 - epoch, '#epoch', -1, '#clock', -1, '#floor', -1 - server, '#server')
  redis.call('PEXPIRE', ledger, idle)
end

local function time()
  local now = redis.call('TIME')
  return now[1] * 1000000 + now[2]
end
local function reply(now, ...)
  local answer = {epoch, clock, timed, untimed, aging, life, now, ...}
  for i = 7, first and 7 + last - first or 0 do answer[i + 1] = math.max(floor, (head[i] or 0) + 0) end
  return answer
end
-- A long life is rounded up, so that most calls have nothing to do.
local function keep(ms)
  if known and ARGV[4] + 0 >= ms then return end
  life = redis.call('PTTL', ledger)
  if life < ms then
    life = ms > idle and math.min(ms + idle, 2592000000) or idle
    redis.call('PEXPIRE', ledger, life)
  end
end
`

// validLua defines valid, which judges an entry by its label and its proof. It returns the reading
// at which the entry is known to have been valid, or nil if it no longer is.
const validLua = `
local function valid(label, proof)
  local seq = tonumber(string.sub(label, 17, 32), 16)
  if proof and string.sub(proof, 1, 48) == string.sub(label, 1, 48) then seq = tonumber(string.sub(proof, 49), 16) end
  if not seq or seq < floor or seq > clock or #label < 64 or tonumber(string.sub(label, 1, 16), 16) ~= epoch then return nil end
  if seq < clock then
    local members = {}
    for i = 49, math.min(#label, 65536), 16 do members[#members + 1] = string.sub(label, i, i + 15) end
    for _, mark in ipairs(redis.call('ZMSCORE', ledger, unpack(members))) do
      if mark and tonumber(mark) > seq then return nil end
    end
  end
  return seq
end
`

// marksScript takes the milliseconds for which the ledger must live, and members.
var marksScript = redis.NewScript(`local first = 6` + masterLua + ledgerLua + `
if ARGV[5] ~= '0' then keep(ARGV[5] + 0) end
return reply(time())
`)

// invalidateScript takes the channel to tell, the most marks to keep or 0 to leave the upkeep to
// another call, and members. It replies with the marks that it replaced. The new reading is the
// microseconds since the epoch, if that is later than the last.
var invalidateScript = redis.NewScript(`local first = 7` + refusedLua + ledgerLua + `
local now = time()
local answer, mark = reply(now), math.max(clock + 1, now - epoch)
local score, stored = string.format('%d', mark), string.format('%d', -1 - mark)
local scores, n = {stored, '#clock', score, '#timed', score, '#untimed'}, 4
if timed ~= clock then untimed, n = mark, 6 end
for i = first, last do
  if ARGV[i] == '\0' then
    floor, scores[n + 1], scores[n + 2] = mark, stored, '#floor'
  else
    scores[n + 1], scores[n + 2] = score, ARGV[i]
  end
  n = n + 2
end
if type(redis.pcall('ZADD', ledger, unpack(scores, 1, n))) == 'table' then
  -- A server that is out of memory lets a script finish once it has written.
  local removed = redis.pcall('ZREM', ledger, '#')
  if type(removed) == 'table' then return refused(removed) end
  redis.call('ZADD', ledger, unpack(scores, 1, n))
end

local most = ARGV[6] + 0
local size = most > 0 and redis.call('ZCARD', ledger) - 4 or 0
if size > most / 4 then
  local function scoreAt(rank) return redis.call('ZRANGE', ledger, rank, rank, 'WITHSCORES')[2] + 0 end
  aging = scoreAt(-most / 4)
  size = size + redis.call('ZADD', ledger, aging, '#aging')
  if size > most then
    redis.call('ZADD', ledger, -1 - math.max(floor, scoreAt(3 + size - most)), '#floor')
    redis.call('ZREMRANGEBYRANK', ledger, 4, 3 + size - most)
  end
end
keep(idle - 1000)
redis.pcall('PUBLISH', ARGV[5], (known and ARGV[2] or string.format('%d', epoch)) .. ' ' .. score)
answer[2], answer[3], answer[4], answer[5], answer[6] = mark, mark, untimed, aging, life
return answer
`)

// changesScript takes an epoch, a reading and a limit. It replies with the members marked since,
// or with the one that stands for all. It leaves a missing ledger missing.
var changesScript = redis.NewScript(`local first` + masterLua + `
if redis.call('EXISTS', KEYS[1]) == 0 then return {0, 0, 0, 0, 0, 0, 0} end` + ledgerLua + `
local since, limit = epoch == tonumber(ARGV[5]) and tonumber(ARGV[6]) or 0, tonumber(ARGV[7])
if floor > since or redis.call('ZCOUNT', ledger, since + 1, '+inf') > limit then return reply(time(), '\0') end
local answer = reply(time())
for _, member in ipairs(redis.call('ZRANGEBYSCORE', ledger, since + 1, '+inf')) do
  if string.sub(member, 1, 1) ~= '#' then answer[#answer + 1] = member end
end
return answer
`)

// lookupScript is a whole lookup on a single server. KEYS[2] is the entry, and ARGV[5] the label of
// the caller's copy. It replies with a state, and for a valid entry with the reading at which it was
// last proved so, then its label and its record if the caller lacks them.
//
// It removes any other entry. Then, given a lease in KEYS[3] with the start of a token and
// milliseconds, it takes that lease if it is free, and replies with the whole token.
var lookupScript = redis.NewScript(`local first` + masterLua + ledgerLua + validLua + `
local entry = redis.pcall('HMGET', KEYS[2], 'label', 'proof')
local label = entry[1]
local seq = label and valid(label, entry[2])
if not seq then
  if label then redis.call('UNLINK', KEYS[2]) end
  local token = KEYS[3] and ARGV[6] .. string.format('%016x%016x', epoch, clock)
  token = token and redis.call('SET', KEYS[3], token, 'PX', ARGV[7], 'NX') and token
  return reply(time(), label and 1 or 0, token or '')
end
if label == ARGV[5] then return reply(time(), 2, seq) end
if ARGV[5] == '-' then return reply(time(), 2, seq, label, '') end
local record = redis.call('HGET', KEYS[2], 'record') or ''
return reply(time(), 3, seq, label, record)
`)

// state is what lookupScript found.
type state int64

const (
	absent  state = iota
	dead          // no longer valid
	held          // the caller's copy is the current one
	changed       // the reply has the record
)

// noRecord, given as the label of the caller's copy, keeps the record out of a reply, and its label in.
const noRecord label = "-"

// writeLua defines write, which replaces the entry under a key, and ends the lease in the next key
// if it has a token. A full Redis refuses only a script's first write, so HSET must be that.
const writeLua = `
local function write(key, old, label, record, ms, token)
  if old.err then redis.call('UNLINK', KEYS[key]) end
  redis.call('HSET', KEYS[key], 'label', label, 'record', record)
  redis.call('PEXPIRE', KEYS[key], ms)
  local holder = token ~= '' and redis.pcall('GET', KEYS[key + 1])
  if holder == token or holder == 'open' then redis.call('UNLINK', KEYS[key + 1]) end
end
`

// putScript is a whole Put on a single server. KEYS[2] is the entry. It takes a label, a record, its
// milliseconds to live and the token of a lease, and replies with a store.Outcome.
var putScript = redis.NewScript(`local first` + ledgerLua + validLua + writeLua + `
if not valid(ARGV[5]) then return reply(0, 0) end
local old = redis.pcall('HMGET', KEYS[2], 'label', 'proof')
write(2, old, unpack(ARGV, 5))
keep(ARGV[7] + 0)
return reply(0, old[1] and valid(old[1], old[2]) and 3 or 2)
`)

// fetchScript is the half of a lookup that reads the entry, for a Cluster. It takes the label of the
// caller's copy, and replies with the stored label, its proof and, if the label differs, the record.
var fetchScript = redis.NewScript(masterLua + `
local entry = redis.pcall('HMGET', KEYS[1], 'label', 'proof')
local label = entry[1] or ''
local wanted = label ~= '' and label ~= ARGV[1] and ARGV[1] ~= '-'
return {label, entry[2] or '', wanted and redis.call('HGET', KEYS[1], 'record') or ''}
`)

// writeScript is the half of a Put that writes the entry, for a Cluster. It takes what putScript
// does, and then a reading. It replies with the label and the proof that it replaced, or with nil if
// the entry there is from after that reading.
var writeScript = redis.NewScript(writeLua + `
local old = redis.pcall('HMGET', KEYS[1], 'label', 'proof')
local label = old[1] or ''
local seq = string.sub(label, 1, 16) == string.sub(ARGV[1], 1, 16) and tonumber(string.sub(label, 17, 32), 16)
if seq and seq > tonumber(ARGV[5]) then return false end
write(1, old, unpack(ARGV))
return {label, old[2] or ''}
`)

// removeScript takes a label, and removes the entry if it still has it.
var removeScript = redis.NewScript(`
return redis.pcall('HGET', KEYS[1], 'label') == ARGV[1] and redis.call('UNLINK', KEYS[1]) or 0
`)

// proveScript takes a label and a proof, and adds that to the entry if it still has the label.
var proveScript = redis.NewScript(`
return redis.pcall('HGET', KEYS[1], 'label') == ARGV[1] and redis.call('HSET', KEYS[1], 'proof', ARGV[2]) or 0
`)

// claimScript takes a token, milliseconds, and a holder to displace. It replies with the holder that
// keeps the caller from the lease, if any, and with the label of the entry in KEYS[2].
//
// A token begins with its instance's ID, and an instance may take over its own lease. A key that would
// never expire is no lease, and an open one is everybody's.
var claimScript = redis.NewScript(`
local label = redis.pcall('HGET', KEYS[2], 'label')
if type(label) ~= 'string' then label = '' end
if redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2], 'NX') then return {'', label} end
local holder = redis.call('PTTL', KEYS[1]) >= 0 and redis.pcall('GET', KEYS[1])
if holder == 'open' then return {'', label} end
if type(holder) == 'string' and holder ~= ARGV[3] and string.sub(holder, 1, 16) ~= string.sub(ARGV[1], 1, 16) then
  return {holder, label}
end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return {'', label}
`)

// extendScript takes a token and the lease's new milliseconds to live.
var extendScript = redis.NewScript(`
return redis.pcall('GET', KEYS[1]) == ARGV[1] and redis.call('PEXPIRE', KEYS[1], ARGV[2]) or 0
`)

// releaseScript takes a token, milliseconds, and "1" to leave the lease open for that long.
var releaseScript = redis.NewScript(`
if ARGV[3] == '1' and redis.pcall('SET', KEYS[1], 'open', 'PX', ARGV[2]).ok then return 1 end
local holder = redis.pcall('GET', KEYS[1])
return (holder == ARGV[1] or holder == 'open') and redis.call('UNLINK', KEYS[1]) or 0
`)
