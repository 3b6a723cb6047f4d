// Package core is routecache's API. Applications use it through an adapter (ginmw, echomw,
// echo5mw or nethttpmw), and take [Config] and the route options from here.
//
// The cache makes two promises. Once a write's response has begun to reach its client, or
// [Cache.Invalidate] has returned, no request that starts later gets an older response. And a
// response to a request with credentials serves only the same credentials, unless its route says
// otherwise.
//
// An annotation is the middleware that an adapter's Route returns, with its options. A fill is a run
// of the handler whose response may be stored.
//
// The methods of [Cache] fall into four groups:
//
//   - Invalidation: Invalidate, Clear, Delete, MarkStale, Purge.
//   - Entries: Get, Add, Update, Set, List.
//   - Calls for a running handler or middleware: SetTTL, AddTags, DontStore, IsRefresh.
//   - Watching: Findings, Stats, Subscribe, Flights, Cancel, CancelAll, Resources, Done.
//
// Each that takes a context accepts a *gin.Context too.
package core
