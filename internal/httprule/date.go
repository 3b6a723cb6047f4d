package httprule

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	shortDay = `(?:mon|tue|wed|thu|fri|sat|sun)`
	longDay  = `(?:mon|tues|wednes|thurs|fri|satur|sun)day`
	monthOf  = `(?P<month>[a-z]{3})`
	clockOf  = `(?P<hour>[01]\d|2[0-3]):(?P<minute>[0-5]\d):(?P<second>[0-5]\d|60)`

	longestDate = len("Wednesday, 09-Nov-94 08:49:37 GMT")
)

// dateForms are IMF-fixdate, the RFC 850 form and asctime, in lower case (RFC 9110, 5.6.7).
var dateForms = []*regexp.Regexp{
	regexp.MustCompile(`^` + shortDay + `, (?P<day>\d\d) ` + monthOf + ` (?P<year>\d{4}) ` + clockOf + ` gmt$`),
	regexp.MustCompile(`^` + longDay + `, (?P<day>\d\d)-` + monthOf + `-(?P<year>\d\d) ` + clockOf + ` gmt$`),
	regexp.MustCompile(`^` + shortDay + ` ` + monthOf + ` (?P<day>[ \d]\d) ` + clockOf + ` (?P<year>\d{4})$`),
}

var months = []string{"jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"}

// ParseDate reads a field that holds one HTTP date, in any letter case (RFC 9111, 4.2).
// A two-digit year is the latest one that is at most 50 years after now.
//
// http.ParseTime will not do: it accepts other time zones and one-digit hours, and refuses a
// lower-case "gmt".
func ParseDate(lines []string, now time.Time) (time.Time, bool) {
	if len(lines) != 1 {
		return time.Time{}, false
	}
	text := Trim(lines[0])
	if len(text) > longestDate || strings.ContainsFunc(text, func(r rune) bool { return r > '~' }) {
		return time.Time{}, false
	}
	text = strings.ToLower(text)
	for _, form := range dateForms {
		match := form.FindStringSubmatch(text)
		if match == nil {
			continue
		}
		number := func(name string) int {
			n, _ := strconv.Atoi(Trim(match[form.SubexpIndex(name)])) // the form admits digits only
			return n
		}
		year, day := number("year"), number("day")
		if len(match[form.SubexpIndex("year")]) == 2 {
			latest := now.Year() + 50
			year = latest - (latest-year)%100
		}
		month := time.Month(slices.Index(months, match[form.SubexpIndex("month")]) + 1)
		date := time.Date(year, month, day, number("hour"), number("minute"), min(number("second"), 59), 0, time.UTC)
		return date, date.Month() == month && date.Day() == day
	}
	return time.Time{}, false
}
