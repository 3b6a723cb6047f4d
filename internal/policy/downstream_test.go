package policy

import (
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/internal/key"
)

func TestTerms(t *testing.T) {
	const always = "Accept, Hx-Request, X-Inertia, Turbo-Frame, X-Requested-With, X-Pjax, X-Up-Target"
	for name, tc := range map[string]struct {
		route               func(*Policy)
		request, own        string
		setsCookie, expires bool
		control, vary       string
	}{
		"anonymous":             {control: "max-age=60", vary: "Authorization, Cookie, " + always},
		"another credential":    {request: "X-Api-Key: k|Accept: */*", control: "private, max-age=60", vary: "Authorization, Cookie, X-Api-Key, " + always},
		"named already":         {own: "Vary: cookie", control: "max-age=60", vary: "Authorization, " + always},
		"Shared":                {route: shared, request: "Cookie: s=1", control: "private, max-age=60", vary: always},
		"sets a cookie":         {route: shared, setsCookie: true, control: "private, max-age=60", vary: always},
		"fragment":              {route: shared, request: "Hx-Request: true", control: "max-age=60", vary: always + ", " + strings.Join(key.FragmentDetails, ", ")},
		"Expires":               {expires: true},
		"Expires, credentials":  {request: "Cookie: s=1", expires: true, control: "private"},
		"identity from nowhere": {route: perUser, control: "private, no-cache"},
		"custom key":            {route: customKey, control: "private, no-cache"},
		"origin":                {route: followOrigin},
	} {
		p, request := route(t, tc.route), httptest.NewRequest("", "/", nil)
		request.Header = header(tc.request)
		r := new(Request)
		new(key.Builder).Scan(&r.Survey, p.Scanner, request, &p.Cookies)
		r.Private = r.Traits&key.Credentialed != 0
		terms, vary := Terms{}, ""
		p.SetTerms(&terms, r, p.ControlFor(p.Life))
		control, lifetime := terms.CacheControl(tc.setsCookie, tc.expires)
		if lifetime {
			vary = terms.Vary(header(tc.own)["Vary"])
		}
		assert.Equal(t, tc.control, control, name)
		assert.Equal(t, tc.vary, vary, name)
	}
}
