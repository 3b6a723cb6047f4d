package redisstore

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
	"github.com/zeebo/xxh3"

	"github.com/routecache/routecache/core/store"
)

// All in this file is part of the stored format, which docs/redis.md describes. Text from requests
// reaches the name of a key or a member only as a hash.

const (
	keyDigits = 32
	// word is the width of a ledger member and of each number in a label.
	word = 16
)

// names are those of one prefix's keys and channels.
type names struct {
	prefix, ledger  string
	changes, events string // channels
}

func newNames(prefix string, client redis.UniversalClient) names {
	db := 0 // all databases of a server share its channels
	if single, ok := client.(*redis.Client); ok {
		db = single.Options().DB
	}
	return names{
		prefix: prefix, ledger: prefix + ":ledger",
		changes: fmt.Sprintf("%s:changes:%d", prefix, db), events: fmt.Sprintf("%s:events:%d", prefix, db),
	}
}

func (n names) entry(key []byte) string { return n.prefix + ":entry:" + digest(key) }

// lease has the key of its entry as a hash tag, so that a Cluster keeps the two together.
func (n names) lease(entry string) string { return n.prefix + ":lease:{" + entry + "}" }

var globEscaper = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`, `]`, `\]`)

// entryPattern matches this prefix's entries, and none of a prefix that begins with it.
func (n names) entryPattern() string {
	return globEscaper.Replace(n.prefix) + ":entry:" + strings.Repeat("[0-9a-f]", keyDigits)
}

func digest(text []byte) string {
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:keyDigits/2])
}

func hexWord(n uint64) string { return hex.EncodeToString(binary.BigEndian.AppendUint64(nil, n)) }

// parseStamp reads the first two words of a text.
func parseStamp(words string) (stamp store.Stamp) {
	stamp.Epoch, _ = strconv.ParseUint(words[:word], 16, 64)
	stamp.Seq, _ = strconv.ParseUint(words[word:2*word], 16, 64)
	return stamp
}

func randomHex() string { return hexWord(rand.Uint64()) }

// member returns a tag's name in the ledger. Two tags that collide only invalidate each other.
func member(tag string) string {
	if tag == store.Everything {
		return tag
	}
	return hexWord(xxh3.HashString(tag))
}

func members(tags []string) []string {
	out := make([]string, len(tags))
	for i, tag := range tags {
		out[i] = member(tag)
	}
	return out
}

// label is stored beside a record, so that the record can be judged and recognised without being
// sent. Its words are the epoch, the seq, a hash of the encoded record, and the members of its key
// and its tags.
type label string

func labelOf(r *store.Record, encoded []byte) label {
	return label(hexWord(r.Stamp.Epoch) + hexWord(r.Stamp.Seq) + hexWord(xxh3.Hash(encoded)) +
		member(r.Key) + strings.Join(members(r.Tags), ""))
}

// parse returns the zero Stamp if the label is malformed.
func (l label) parse() (stamp store.Stamp, members []string) {
	if len(l) < 4*word || len(l)%word != 0 {
		return store.Stamp{}, nil
	}
	members = make([]string, 0, len(l)/word-3)
	for rest := string(l[3*word:]); rest != ""; rest = rest[word:] {
		members = append(members, rest[:word])
	}
	return parseStamp(string(l)), members
}
