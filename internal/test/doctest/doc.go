// Package doctest checks the manual: its Go snippets compile, and its links lead somewhere.
package doctest
