// Package verify finds mistakes in a cache's set-up by comparing what it stored with what the
// handler says, and names the line that mends each.
package verify
