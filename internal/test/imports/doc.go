// Package imports tests which of this module's packages may import which.
package imports
