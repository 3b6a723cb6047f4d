package core

import "github.com/routecache/routecache/internal/verify"

// AnalyticsCookies returns the names of the cookies that analytics and advertising scripts set, for
// IgnoreCookies: those of Google ("_ga", "_ga_*", "_gid" and others), Meta ("_fbp", "_fbc"),
// Microsoft, Matomo, Hotjar, Heap and HubSpot. Each differs from visitor to visitor, so it would
// otherwise give each of them entries of their own. The list may grow.
func AnalyticsCookies() []string { return verify.AnalyticsCookies() }
