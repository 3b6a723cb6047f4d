package policy

import (
	"net/http"
	"strings"

	"github.com/routecache/routecache/internal/key"
)

// Run is how a response came about, as far as that decides who else may have it.
type Run struct {
	Status     int  // as the client gets it
	Broken     bool // the handler failed after it had begun a successful response
	LeaderGone bool // the request that ran the handler had ended, which middleware may have passed on
}

// MayShare reports whether a response may go to the requests that waited for it.
func (p *Policy) MayShare(why Reason, run Run) bool {
	switch {
	case why == None:
		return true
	case p.Origin: // it may collapse requests only for a response that it could reuse (RFC 9111, 4)
		return false
	case !why.shareable() || run.Broken:
		return false
	case run.Status < http.StatusBadRequest || AnswersCondition(run.Status):
		return true
	case run.LeaderGone:
		return false
	}
	return run.Status >= http.StatusInternalServerError || !p.mergesCallers() && !refusesCaller(run.Status)
}

// mergesCallers reports whether requests with one key may have different credentials.
func (p *Policy) mergesCallers() bool { return p.Shared || p.Identity != nil }

func refusesCaller(status int) bool {
	return status == http.StatusUnauthorized || status == http.StatusForbidden ||
		status == http.StatusProxyAuthRequired || status == http.StatusTooManyRequests
}

// IsFailure reports whether a handler gave a 5xx, or reported an error that has no 4xx status.
func IsFailure(status int, errored bool) bool {
	return status >= http.StatusInternalServerError || errored && status < http.StatusBadRequest
}

// IssuesCookie reports whether outer middleware has given the caller a cookie that it did not send
// and that would be part of its key. The handler may print it, so the response is that caller's alone.
func (p *Policy) IssuesCookie(request, response http.Header) bool {
	if len(response) == 0 || p.mergesCallers() {
		return false
	}
	for _, line := range response["Set-Cookie"] {
		if p.keysCookie(line) && !sentCookie(request["Cookie"], line) {
			return true
		}
	}
	return false
}

// SplitsBy reports whether each value of the named cookie gets entries of its own.
func (p *Policy) SplitsBy(cookie string) bool { return !p.mergesCallers() && p.keysCookie(cookie) }

// keysCookie reports whether the cookie of a Set-Cookie line tells callers apart.
func (p *Policy) keysCookie(line string) bool {
	name, _, _ := strings.Cut(line, "=")
	return !p.Origin && p.Scanner.IsCredential("Cookie") && p.Cookies.Keeps(strings.TrimSpace(name))
}

func sentCookie(sent []string, line string) bool {
	issued, _, _ := strings.Cut(line, ";")
	for _, pair := range key.Cookies(sent) {
		if pair == strings.TrimSpace(issued) {
			return true
		}
	}
	return false
}
