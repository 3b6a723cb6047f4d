package suite

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/routecache/routecache/core"
)

func TestSharedPagesOutlastAFlood(t *testing.T) {
	const room, pages = 50, 35
	for name, c := range map[string]struct {
		version string
		header  []string
		times   int
	}{
		"a crawler":                  {times: 1},
		"one caller":                 {header: []string{"Authorization: Bearer ann"}, times: 3},
		"one caller, with a version": {version: "v2", header: []string{"Cookie: id=ann"}, times: 3},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, e env) {
				a := e.app(core.Config{MaxEntries: room, Version: c.version})
				a.get("/{kind}/{id}", plainOK("a"))
				for n := range 2 * pages {
					a.fetch("/page/" + strconv.Itoa(n/2))
				}
				for n := range 3 * room * c.times {
					assert.Equal(t, n%c.times > 0, a.fetch("/other/"+strconv.Itoa(n/c.times), c.header...).hit())
				}
				for n := range pages {
					assert.True(t, a.fetch("/page/"+strconv.Itoa(n)).hit(), n)
				}
			}, memoryOnly)
		})
	}
}
