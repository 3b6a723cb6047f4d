// Package outsidetest uses this module as an application would, from a module outside the checkout.
package outsidetest
