package httprule

import (
	"math/big"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func seed(f *testing.F, fields ...string) {
	for _, field := range fields {
		f.Add(field)
	}
}

func quote(s string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(s) + `"`
}

func requireInRange(t *testing.T, durations ...time.Duration) {
	for _, d := range durations {
		require.True(t, d >= 0 && d <= maxDelta*time.Second, d)
	}
}

func requireSound(t *testing.T, d Directives) {
	for _, delta := range []Delta{d.MaxAge, d.SMaxAge, d.StaleWhileRevalidate, d.StaleIfError, d.MinFresh, d.MaxStale} {
		requireInRange(t, delta.Value)
		require.True(t, delta.Present || delta.Value == 0)
	}
	require.LessOrEqual(t, len(d.Withheld), MaxVaryNames)
	for _, name := range d.Withheld {
		require.True(t, IsToken(name) && name == http.CanonicalHeaderKey(name), name)
	}
}

// asciiUpper changes letter case as HTTP knows it, and leaves all other bytes alone.
func asciiUpper(s string) string {
	b := []byte(s)
	for i, c := range b {
		if 'a' <= c && c <= 'z' {
			b[i] -= 'a' - 'A'
		}
	}
	return string(b)
}

func FuzzMembers(f *testing.F) {
	seed(f, "a, b", ` ,"x,\"y" ,,z`, `"open, a`, `"\`, "\t")
	listMember := regexp.MustCompile(`(?s)(?:"(?:\\.?|[^"\\])*(?:"|$)|[^",])+`)
	f.Fuzz(func(t *testing.T, line string) {
		var want []string
		for _, member := range listMember.FindAllString(line, -1) {
			if member = strings.Trim(member, " \t"); member != "" {
				want = append(want, member)
			}
		}
		require.Equal(t, want, slices.Collect(Members([]string{line})))
	})
}

func FuzzDirectives(f *testing.F) {
	seed(f, "max-age=60, public", `no-cache="a, b", s-maxage="1"`, `ext="open`, "private; max-age=-1", "max-stale", `a="\`)
	f.Fuzz(func(t *testing.T, line string) {
		d := ParseDirectives([]string{line})
		requireSound(t, d)
		require.Equal(t, d, ParseDirectives([]string{asciiUpper(line)}), "letter case")
		require.Equal(t, Directives{Public: true}, ParseDirectives([]string{"ext=" + quote(line) + ", public"}), "quoted text")
		require.True(t, ParseDirectives([]string{line + ", no-store"}).NoStore, "nothing hides a final no-store")
		require.Equal(t, seconds(7), ParseDirectives([]string{"max-age=7, " + line}).MaxAge, "the first counts")
	})
}

func FuzzTargeted(f *testing.F) {
	seed(f, "max-age=60, public", `no-cache="a";p=1`, "a=(1 2), b=:YQ==:", "a=@1", `a=%"%c3%a9"`, "max-age=-1.5", "a=@", "a=%")
	f.Fuzz(func(t *testing.T, field string) {
		d, ok := ParseTargeted(lines(field))
		requireSound(t, d)
		if !ok {
			require.Zero(t, d)
			return
		}
		longer, ok := ParseTargeted(append(lines(field), "max-age=7"))
		d.MaxAge = seconds(7)
		require.True(t, ok)
		require.Equal(t, d, longer, "the last counts, and changes nothing else")
	})
}

func FuzzAge(f *testing.F) {
	seed(f, "0", "12, 5", "2147483649", "-1", "1.0", " 007", "18446744073709551617")
	number := regexp.MustCompile(`^[ \t,]*([0-9]+)[ \t]*(?:,|$)`)
	f.Fuzz(func(t *testing.T, line string) {
		var want int64
		if match := number.FindStringSubmatch(line); match != nil {
			want = maxDelta
			if n, _ := new(big.Int).SetString(match[1], 10); n.Cmp(big.NewInt(maxDelta)) < 0 {
				want = n.Int64()
			}
		}
		require.Equal(t, seconds(want).Value, ParseAge([]string{line}))
	})
}

func FuzzDate(f *testing.F) {
	for i, text := range []string{
		"Tue, 05 Mar 2030 06:07:08 GMT", "tuesday, 05-mar-30 06:07:60 gmt", "Tue Mar 05 06:07:08 2030", "Fri, 30 Feb 2030 06:07:08 GMT",
	} {
		f.Add(text, uint32(i)<<29)
	}
	layouts := []string{http.TimeFormat, "Monday, 02-Jan-06 15:04:05 GMT", time.ANSIC, "Mon Jan 02 15:04:05 2006"}
	// A weekday is not checked against its date, and a leap second stands for the one before.
	essence := func(text string) string {
		text = strings.ToUpper(Trim(text))
		return strings.Replace(text[strings.IndexAny(text, ", "):], ":60 ", ":59 ", 1)
	}
	f.Fuzz(func(t *testing.T, text string, unix uint32) {
		if date, ok := ParseDate([]string{text}, today); ok {
			require.True(t, slices.ContainsFunc(layouts, func(layout string) bool {
				return essence(date.Format(layout)) == essence(text)
			}), "%q is no spelling of %v", text, date)
		}
		want := time.Unix(int64(unix), 0).UTC()
		for _, layout := range layouts {
			got, ok := ParseDate([]string{want.Format(layout)}, want)
			require.True(t, ok && got.Equal(want), want.Format(layout))
		}
	})
}

func FuzzETag(f *testing.F) {
	f.Add(`"a", W/"b"`, "b")
	f.Add(`"x\", "a,b"`, "a,b")
	f.Add("*", `\`)
	f.Add("W/,", "")
	f.Fuzz(func(t *testing.T, line, opaque string) {
		etag := `"` + strings.ReplaceAll(opaque, `"`, "") + `"`
		matches := MatchesETag([]string{line}, etag)
		require.Equal(t, matches, MatchesETag([]string{line}, "W/"+etag), "the comparison is weak")
		require.True(t, !matches || strings.Contains(line, etag) || strings.Contains(line, "*"), "a match from nowhere")
		require.True(t, !MatchesETag([]string{line}, "") || strings.Contains(line, "*"), "a match with no tag")
		require.True(t, MatchesETag([]string{"W/" + etag + " ," + line}, etag))
		if strings.Count(line, `"`)%2 == 0 {
			require.True(t, MatchesETag([]string{line + ", " + etag}, etag))
		}
	})
}

func FuzzVary(f *testing.F) {
	seed(f, "accept, X-A\nx-a", "a, *", `"a, *`, "a b", "", distinctNames(MaxVaryNames), distinctNames(MaxVaryNames+1))
	fieldName := regexp.MustCompile("^[-!#$%&'*+.^_`|~0-9A-Za-z]+$")
	f.Fuzz(func(t *testing.T, field string) {
		var want []string
		usable := true
		for name := range strings.SplitSeq(strings.ReplaceAll(field, "\n", ","), ",") {
			if name = strings.Trim(name, " \t"); name != "" {
				want, usable = append(want, http.CanonicalHeaderKey(name)), usable && name != "*" && fieldName.MatchString(name)
			}
		}
		slices.Sort(want)
		want = slices.Compact(want)
		names, ok := Vary(lines(field))
		require.Equal(t, usable && len(want) <= MaxVaryNames, ok)
		if ok {
			require.Equal(t, want, names)
		}
	})
}

func FuzzRanges(f *testing.F) {
	seed(f, "bytes=0-1", "BYTES=0-1\n-5", "items=1-2", "byteſ=1-", "bytes="+strings.Repeat("0-0,", MaxRanges))
	f.Fuzz(func(t *testing.T, field string) {
		joined := strings.ReplaceAll(field, "\n", ",")
		ranges, ok := ByteRanges(lines(field))
		require.Equal(t, strings.HasPrefix(asciiUpper(joined), "BYTES="), ok)
		if !ok {
			return
		}
		require.Equal(t, "bytes="+joined[len("bytes="):], ranges)
		if !RangeTooLong(lines(field)) {
			require.LessOrEqual(t, len(strings.Split(ranges, ",")), MaxRanges)
			require.Less(t, len(ranges), MaxRangeBytes+MaxRanges)
		}
	})
}

func FuzzAcceptEncoding(f *testing.F) {
	seed(f, "gzip, br;q=0.5", "*;q=0.001", "identity;q=1., zstd; q=0.999", "x-gzip", "gzip;q=", "zſtd")
	f.Fuzz(func(t *testing.T, line string) {
		coding, upper := Negotiate([]string{line}), asciiUpper(line)
		require.Equal(t, coding, Negotiate([]string{upper}), "letter case")
		if coding != Identity {
			require.True(t, strings.Contains(upper, asciiUpper(coding.String())) || strings.Contains(line, "*"), "not offered")
			require.NotEqual(t, coding, Negotiate([]string{line, coding.String() + ";q=0"}), "refused")
		}
		if w := weight("q=" + line); w != 0 {
			q, err := strconv.ParseFloat(Trim(line), 64)
			require.NoError(t, err)
			require.InDelta(t, min(q, 1)*1000, w, 0.01)
		}
	})
}

func FuzzGroups(f *testing.F) {
	seed(f, `"a", "b\"";p=1`, `a, (1 "b"), ""`, `%"%c3%a9"`, "@1", `"open`, "@", "%")
	f.Fuzz(func(t *testing.T, field string) {
		groups := Groups(lines(field))
		var quoted []string
		for _, group := range groups {
			require.NotEmpty(t, group)
			quoted = append(quoted, strconv.Quote(group))
		}
		require.Equal(t, groups, Groups(quoted))
	})
}

func FuzzOriginTerms(f *testing.F) {
	f.Add(uint16(200), "Cache-Control: max-age=60\nAge: 5\nDate: "+dated(-time.Minute))
	f.Add(uint16(404), "Last-Modified: Mon, 01 Jan 0001 00:00:00 GMT\nDate: Fri, 31 Dec 9999 00:00:00 GMT")
	f.Add(uint16(599), "Far: no-cache, max-age=9\nExpires: Fri, 31 Dec 9999 00:00:00 GMT")
	f.Add(uint16(302), "Date: Mon, 01 Jan 0001 00:00:00 GMT\nExpires: "+dated(0))
	f.Fuzz(func(t *testing.T, status uint16, text string) {
		terms, h := termsOf(int(status), text), header(text)
		requireInRange(t, terms.Age, terms.Lifetime)
		require.GreaterOrEqual(t, terms.Age, ParseAge(h["Age"]))
		if terms.Lifetime > 0 {
			require.True(t, terms.HasLifetime && terms.Storable && !terms.NoCache)
		}
		if !terms.MaxAge.Present && !terms.SMaxAge.Present && h["Expires"] == nil {
			require.LessOrEqual(t, terms.Lifetime, maxHeuristic)
			require.True(t, terms.Lifetime == 0 || h["Last-Modified"] != nil, "there is no default lifetime")
		}
	})
}
