package core

// reason is why a response was not stored. Its name goes to Cache-Status, the log and Stats, and
// docs/observing.md explains each.
type reason uint8

const (
	none reason = iota

	// The request went past the cache.
	noCacheRoute
	unwatched
	skipped
	declined
	noIdentity
	keyTooLarge
	bodyTooLarge
	bodyUnreadable
	upgrade
	precondition
	rangeTooLong
	onlyIfCached

	// The response is its own client's alone.
	setCookie
	noStore
	noCache
	private
	authorized
	varyAll
	stream
	trailers
	tooLarge
	emptyResponse
	incomplete
	cancelled
	panicked
	handlerDeclined
	clientDeclined

	// The response may go to the requests that waited for it.
	missingParam
	statusNotStored
	partial
	handlerError
	noLifetime
	tooManyTags
	invalidated
	storeDown

	reasons
)

var reasonNames = [reasons]string{
	noCacheRoute: "no-cache-route", unwatched: "missing-use", skipped: "skipped", declined: "no-key",
	noIdentity: "no-identity", keyTooLarge: "key-too-large", bodyTooLarge: "request-too-large",
	bodyUnreadable: "request-unreadable", upgrade: "upgrade", precondition: "precondition",
	rangeTooLong: "range-too-long", onlyIfCached: "only-if-cached",

	setCookie: "set-cookie", noStore: "no-store", noCache: "no-cache", private: "private",
	authorized: "authorization", varyAll: "vary", stream: "stream", trailers: "trailers",
	tooLarge: "too-large", emptyResponse: "nothing-written", incomplete: "incomplete", cancelled: "cancelled",
	panicked: "panic", handlerDeclined: "dont-store", clientDeclined: "request-no-store",

	missingParam: "missing-parameter", statusNotStored: "status", partial: "partial", handlerError: "error",
	noLifetime: "no-lifetime", tooManyTags: "too-many-tags", invalidated: "invalidated", storeDown: "store-error",
}

func (r reason) String() string { return reasonNames[r] }

// shareable reports whether a response that was not stored for this reason may go to waiters.
func (r reason) shareable() bool { return r == none || r >= missingParam }

// saysNothingOfEntry reports whether such a response leaves open what became of the stored one.
func (r reason) saysNothingOfEntry() bool {
	return r == partial || r == cancelled || r == invalidated || r == storeDown || r == clientDeclined || r == authorized
}
