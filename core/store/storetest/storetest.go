// Package storetest is the acceptance suite for implementations of [store.Store].
//
// Call [Run] from a test, preferably with -race. The suite allows what the contract allows: later
// marks than the true ones, decoded copies of records, and dead records that are freed late. It
// does expect a store with room to keep a few dozen small records for the length of a test.
package storetest

import (
	"net/http"
	"testing"
	"time"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/internal/response"
)

// Run checks a store against the contract of package store, in one subtest for each rule.
// newStore is called once for each, and must return an empty store.
//
// If the store's connections are a [store.Fleet], Run also opens it twice and checks that records,
// invalidations, leases and messages pass between the two. The limits in [store.Config] are checked
// on the records that the store reports to Config.Observe, as those are the ones in memory.
func Run(t *testing.T, newStore func(t *testing.T) store.Store) {
	t.Helper()
	for _, rule := range []struct {
		name  string
		check func(*subject)
	}{
		{"Empty", checkEmpty},
		{"RoundTrip", checkRoundTrip},
		{"KeyNotKept", checkKeyNotKept},
		{"Replace", checkReplace},
		{"Expiry", checkExpiry},
		{"Scan", checkScan},
		{"Purge", checkPurge},
		{"Close", checkClose},

		{"Clock", checkClock},
		{"Marks", checkMarks},
		{"Invalidate", checkInvalidate},
		{"LateFill", checkLateFill},
		{"ForeignEpoch", checkForeignEpoch},
		{"ManyMarks", checkManyMarks},
		{"ConcurrentInvalidations", checkConcurrentInvalidations},
		{"NoOldRead", checkNoOldRead},

		{"MaxBytes", checkMaxBytes},
		{"MaxEntries", checkMaxEntries},
		{"MaxVariants", checkMaxVariants},
		{"MaxTagged", checkMaxTagged},
		{"Observe", checkObserve},

		{"FleetShares", inFleet(checkSharing)},
		{"FleetInvalidatesAfterClose", inFleet(checkInvalidateAfterClose)},
		{"FleetLeases", inFleet(checkLeases)},
		{"FleetMessages", inFleet(checkMessages)},
	} {
		t.Run(rule.name, func(t *testing.T) { rule.check(&subject{t, newStore(t)}) })
	}
}

// NewRecord returns a record that holds a 200 with this body, for a store's own tests. It never
// expires. Set its Stamp, and any other field, before putting it.
func NewRecord(key string, body []byte) *store.Record {
	return &store.Record{Key: key, Response: &response.Response{Content: response.Content{
		Status: http.StatusOK,
		Fields: response.FieldsOf(http.Header{"Content-Type": {"application/octet-stream"}}),
		Body:   body,
		Born:   time.Now().Truncate(time.Microsecond),
		Life:   response.Lifetime{TTL: response.Forever},
		Method: http.MethodGet,
		URL:    key,
	}}}
}
