package policy

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestMayShare(t *testing.T) {
	for name, tc := range map[string]struct {
		route func(*Policy)
		why   Reason
		run   Run
		want  bool
	}{
		"stored":                {run: Run{Status: 200}, want: true},
		"no lifetime":           {why: NoLifetime, run: Run{Status: 200}, want: true},
		"the same for origin":   {route: followOrigin, why: NoLifetime, run: Run{Status: 200}},
		"cookie":                {why: SetCookie, run: Run{Status: 200}},
		"broken body":           {why: HandlerError, run: Run{Status: 500, Broken: true}},
		"outage":                {route: shared, why: HandlerError, run: Run{Status: 503}, want: true},
		"after the leader left": {why: HandlerError, run: Run{Status: 500, LeaderGone: true}},
		"404":                   {why: StatusNotStored, run: Run{Status: 404}, want: true},
		"404 for one of many":   {route: shared, why: StatusNotStored, run: Run{Status: 404}},
		"rate limit":            {why: StatusNotStored, run: Run{Status: 429}},
	} {
		assert.Equal(t, tc.want, route(t, tc.route).MayShare(tc.why, tc.run), name)
	}
}

func TestIssuesCookie(t *testing.T) {
	for name, tc := range map[string]struct {
		route func(*Policy)
		sent  string
		want  bool
	}{
		"new":     {want: true},
		"changed": {sent: "Cookie: visit=0", want: true},
		"renewed": {sent: "Cookie: a=b; visit=1"},
		"ignored": {route: ignoringVisit},
		"Shared":  {route: shared},
		"PerUser": {route: perUser},
	} {
		assert.Equal(t, tc.want, route(t, tc.route).IssuesCookie(header(tc.sent), header("Set-Cookie: visit=1; Path=/")), name)
	}
}
