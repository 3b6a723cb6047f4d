package policy

import (
	"cmp"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/internal/key"
	"github.com/routecache/routecache/internal/response"
	"github.com/routecache/routecache/internal/tag"
)

func TestJudgeHead(t *testing.T) {
	for name, tc := range map[string]struct {
		route          func(*Policy)
		traits         key.Traits
		status         int
		handler, outer string
		bodiless       bool
		why            Reason
		vary           []string
	}{
		"plain":                      {},
		"status":                     {status: 404, why: StatusNotStored},
		"cookie":                     {handler: "Set-Cookie: a=1", why: SetCookie},
		"no-store":                   {handler: "Cache-Control: no-store", why: NoStore},
		"private field":              {handler: "Cache-Control: private=\"X-A\"", why: Private},
		"no-cache":                   {handler: "Cache-Control: no-cache", why: NoCache},
		"outer no-store":             {outer: "Cache-Control: no-store"},
		"outer stream":               {outer: "Content-Type: text/event-stream", why: Stream},
		"announced length":           {handler: "Content-Length: 1001", why: TooLarge},
		"Vary *":                     {handler: "Vary: *", why: VaryAll},
		"Vary":                       {handler: "Vary: origin", outer: "Vary: Accept-Language", vary: []string{"Accept-Language", "Origin"}},
		"outer Vary that only edits": {outer: "Vary: Origin, Accept-Encoding, Cookie"},
		"encoded":                    {handler: "Content-Encoding: gzip", vary: []string{"Accept-Encoding"}},
		"HEAD":                       {bodiless: true, why: Partial},
		"304":                        {status: 304, why: Partial},
		"refusal on Shared":          {route: shared, status: 403, why: Private},
		"origin with a lifetime":     {route: followOrigin, status: 404, handler: "Cache-Control: max-age=5"},
		"origin without":             {route: followOrigin, why: NoLifetime},
		"origin, authorised":         {route: followOrigin, traits: key.Authorized, handler: "Cache-Control: max-age=5", why: Authorized},
	} {
		now := time.Now()
		v := route(t, tc.route).JudgeHead(&Request{Survey: key.Survey{Traits: tc.traits}}, &Head{
			Status: cmp.Or(tc.status, http.StatusOK), Fields: response.FieldsOf(header(tc.handler)), Outer: response.FieldsOf(header(tc.outer)),
			Bodiless: tc.bodiless, Asked: now, Received: now,
		})
		assert.Equal(t, tc.why, v.Why, name)
		assert.Equal(t, tc.vary, v.Vary, name)
	}
}

func TestJudgeEnd(t *testing.T) {
	for name, tc := range map[string]struct {
		before Reason
		end    End
		why    Reason
	}{
		"clean":                     {},
		"cancelled":                 {before: SetCookie, end: End{Cancelled: true}, why: Cancelled},
		"silent":                    {end: End{Unwritten: true}, why: NothingWritten},
		"error":                     {before: StatusNotStored, end: End{Unwritten: true, Errored: true}, why: HandlerError},
		"error with a cookie":       {before: SetCookie, end: End{Errored: true}, why: SetCookie},
		"DontStore on an error":     {end: End{Overrides: Overrides{DontStore: true}, Errored: true}, why: DontStore},
		"short body":                {end: End{Truncated: true}, why: Incomplete},
		"HEAD has no body":          {before: Partial, end: End{Truncated: true}, why: Partial},
		"negative TTL":              {end: End{Overrides: Overrides{HasTTL: true, TTL: -1}}, why: NoLifetime},
		"tag that cannot be filled": {end: End{LacksParam: true}, why: MissingParam},
		"as many tags as allowed":   {end: End{TagCount: tag.Max}},
		"one more":                  {end: End{TagCount: tag.Max + 1}, why: TooManyTags},
	} {
		assert.Equal(t, tc.why, JudgeEnd(Verdict{Why: tc.before, Life: response.Lifetime{TTL: time.Minute}}, &tc.end).Why, name)
	}
}

func TestJudgeLeaving(t *testing.T) {
	const nonce = "Content-Security-Policy: script-src 'nonce-abc'"
	for name, tc := range map[string]struct {
		route           func(*Policy)
		early, late     string
		mediaType, body string
		why             Reason
		vary            []string
	}{
		"nothing":              {},
		"Vary":                 {late: "Vary: Accept-Language, Cookie", vary: []string{"Accept-Language"}},
		"cookie":               {late: "Set-Cookie: visit=1", why: SetCookie},
		"cookie, PerUser":      {route: perUser, late: "Set-Cookie: visit=1", why: SetCookie},
		"cookie, Shared":       {route: shared, late: "Set-Cookie: visit=1"},
		"ignored cookie":       {route: ignoringVisit, late: "Set-Cookie: visit=1"},
		"cookie from before":   {early: "Set-Cookie: visit=1"},
		"no-store":             {late: "Cache-Control: no-store", why: NoStore},
		"private":              {late: "Cache-Control: private, max-age=5", why: Private},
		"no-store from before": {early: "Cache-Control: no-store"},
		"page under a nonce":   {early: nonce, mediaType: "text/html", why: Nonce},
		"JSON under a nonce":   {early: nonce, body: "{}"},
		"JSON that prints it":  {late: nonce, body: "[\"abc\"]", why: Nonce},
	} {
		late := LateOf(header(tc.early+"|"+tc.late), &Head{Outer: response.FieldsOf(header(tc.early))})
		sent := stored(response.Content{Body: []byte(tc.body)}, "Content-Type: "+cmp.Or(tc.mediaType, "application/json"))
		v := route(t, tc.route).JudgeLeaving(Verdict{}, &late, sent)
		assert.Equal(t, tc.why, v.Why, name)
		assert.Equal(t, tc.vary, v.Vary, name)
	}
}
