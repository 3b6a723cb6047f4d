package verify

import (
	"slices"
	"strings"
)

// AnalyticsCookies returns the cookies that vendors' scripts set for their own use. A final "*"
// matches any ending.
func AnalyticsCookies() []string { return slices.Clone(analyticsCookies) }

// The prefixes are long enough not to match an application's own cookie, such as "_game_session".
var analyticsCookies = []string{
	"_ga", "_ga_*", "_gid", "_gat", "_gat_*", "_gac_*", "_gcl_*", "_dc_gtm_*", "__utm*", // Google
	"_fbp", "_fbc", // Meta
	"_clck", "_clsk", "_uetsid", "_uetvid", // Microsoft Clarity and Advertising
	"_pk_id*", "_pk_ses*", "_pk_ref*", // Matomo
	"_hjSession*",                               // Hotjar
	"_hp2_*",                                    // Heap
	"__hstc", "__hssc", "__hssrc", "hubspotutk", // HubSpot
}

func isAnalytics(cookie string) bool {
	return slices.ContainsFunc(analyticsCookies, func(name string) bool {
		prefix, open := strings.CutSuffix(name, "*")
		return cookie == name || open && strings.HasPrefix(cookie, prefix)
	})
}

// looksSecret reports whether a cookie or header, by its name, may say who the caller is.
func looksSecret(name string) bool {
	return containsAny(strings.ToLower(name), "sess", "sid", "token", "auth", "jwt", "login", "user", "key", "remember", "csrf", "xsrf")
}

func containsAny(text string, parts ...string) bool {
	return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(text, part) })
}
