package httprule

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

var today = time.Date(2030, time.March, 4, 12, 0, 0, 0, time.UTC)

func TestParseDate(t *testing.T) {
	for text, want := range map[string]string{
		"Tue, 05 Mar 2030 06:07:08 GMT":      "2030-03-05 06:07:08",
		"Tuesday, 05-Mar-30 06:07:08 GMT":    "2030-03-05 06:07:08",
		"Tue Mar  5 06:07:08 2030":           "2030-03-05 06:07:08",
		"Fri Mar 15 06:07:08 2030":           "2030-03-15 06:07:08",
		" Wednesday, 06-Mar-30 06:07:08 GMT": "2030-03-06 06:07:08",
		"Tuesday, 05-Mar-80 06:07:08 GMT":    "2080-03-05 06:07:08",
		"Thursday, 05-Mar-81 06:07:08 GMT":   "1981-03-05 06:07:08",
		"Sun, 29 Feb 2032 23:59:60 GMT":      "2032-02-29 23:59:59",
		"Fri, 31 Dec 9999 00:00:00 GMT":      "9999-12-31 00:00:00",
	} {
		for _, text := range []string{text, strings.ToLower(text), strings.ToUpper(text)} {
			got, ok := ParseDate([]string{text}, today)
			assert.True(t, ok, text)
			assert.Equal(t, want, got.Format(time.DateTime), text)
		}
	}
}

func TestParseDateRefusesNearMisses(t *testing.T) {
	for _, text := range []string{
		"", "0", "-1", "2030-03-05T06:07:08Z",
		"Tue, 05 Mar 2030 06:07:08 UTC", "Tue, 05 Mar 2030 06:07:08 +0000", "Tuesday, 05-Mar-30 06:07:08 PST",
		"Tue, 05 Mar 2030 06:07:08", "Tue Mar  5 06:07:08 2030 GMT",
		"Tue, 5 Mar 2030 06:07:08 GMT", "Tue, 05 Mar 30 06:07:08 GMT", "Tue, 05 Mar 2030 6:07:08 GMT",
		"Tue 05 Mar 2030 06:07:08 GMT", "Tue,  05 Mar 2030 06:07:08 GMT", "Tue Mar 5 06:07:08 2030",
		"Tue, 05-Mar-2030 06:07:08 GMT", "Tuesday, 05 Mar 2030 06:07:08 GMT", "Tue, 05 Mar 2030 06:07:08.5 GMT",
		"Tue, 05 Mar 2030 24:00:00 GMT", "Tue, 05 Mar 2030 06:60:08 GMT", "Tue, 00 Mar 2030 06:07:08 GMT",
		"Fri, 29 Feb 2030 06:07:08 GMT", "Tue, 05 Mrz 2030 06:07:08 GMT", "Die, 05 Mar 2030 06:07:08 GMT",
		"Frİ, 15 Mar 2030 06:07:08 GMT",
		"Tue, 05 Mar 2030 06:07:08 GMT\nTue, 05 Mar 2030 06:07:08 GMT",
	} {
		_, ok := ParseDate(lines(text), today)
		assert.False(t, ok, text)
	}
}
