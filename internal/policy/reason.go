package policy

// Reason is why a response was not stored. Its name goes to Cache-Status, the log and Stats, and
// docs/observing.md explains each.
type Reason uint8

// The reasons. Reasons counts them.
const (
	None Reason = iota

	// The request went past the cache.
	NoCacheRoute
	MissingUse
	Skipped
	NoKey
	NoIdentity
	KeyTooLarge
	BodyTooLarge
	BodyUnreadable
	Upgrade
	Precondition
	RangeTooLong
	OnlyIfCached
	ShadowHit
	ShadowMiss

	// The response is its own client's alone.
	SetCookie
	NoStore
	NoCache
	Private
	Authorized
	VaryAll
	Stream
	Trailers
	TooLarge
	NothingWritten
	Incomplete
	Cancelled
	Panicked
	DontStore
	RequestNoStore
	Nonce
	HeldBack

	// The response may go to the requests that waited for it.
	MissingParam
	StatusNotStored
	Partial
	HandlerError
	NoLifetime
	TooManyTags
	Invalidated
	StoreError

	Reasons
)

var reasonNames = [Reasons]string{
	NoCacheRoute: "no-cache-route", MissingUse: "missing-use", Skipped: "skipped", NoKey: "no-key",
	NoIdentity: "no-identity", KeyTooLarge: "key-too-large", BodyTooLarge: "request-too-large",
	BodyUnreadable: "request-unreadable", Upgrade: "upgrade", Precondition: "precondition",
	RangeTooLong: "range-too-long", OnlyIfCached: "only-if-cached", ShadowHit: "shadow-hit", ShadowMiss: "shadow-miss",

	SetCookie: "set-cookie", NoStore: "no-store", NoCache: "no-cache", Private: "private",
	Authorized: "authorization", VaryAll: "vary", Stream: "stream", Trailers: "trailers",
	TooLarge: "too-large", NothingWritten: "nothing-written", Incomplete: "incomplete", Cancelled: "cancelled",
	Panicked: "panic", DontStore: "dont-store", RequestNoStore: "request-no-store",
	Nonce: "nonce", HeldBack: "held-back",

	MissingParam: "missing-parameter", StatusNotStored: "status", Partial: "partial", HandlerError: "error",
	NoLifetime: "no-lifetime", TooManyTags: "too-many-tags", Invalidated: "invalidated", StoreError: "store-error",
}

func (r Reason) String() string { return reasonNames[r] }

// shareable reports whether a response that was not stored for this reason may go to waiters.
func (r Reason) shareable() bool { return r == None || r >= MissingParam }

// LeavesEntry reports whether such a response leaves open what became of the stored one.
func (r Reason) LeavesEntry() bool {
	return r == Partial || r == Cancelled || r == Invalidated || r == StoreError || r == RequestNoStore || r == Authorized || r == HeldBack
}
