package verify

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"
)

// compareText compares two bodies that differ word by word, so that a token in a page does not hide
// the rest of it. Bodies with unequal numbers of words differ as a whole.
//
// A word's place is the count of the plain words before it, with the last of them. Words with digits
// are not plain, so the parts of a date have one place, whichever of them happen to differ.
func (d differences) compareText(a, b []byte) {
	x, y := bytes.FieldsFunc(a, separates), bytes.FieldsFunc(b, separates)
	found := false
	if len(x) == len(y) {
		plain, last := 0, []byte(nil)
		for i, word := range x {
			switch {
			case !bytes.Equal(word, y[i]):
				place := bodyField + "@" + strconv.Itoa(plain) + "/" + strconv.FormatUint(xxh3.Hash(last), 36)
				d.add(place, bodyField, string(word), string(y[i]))
				found = true
			case !bytes.ContainsAny(word, "0123456789"):
				plain, last = plain+1, word
			}
			if len(d) > maxPlaces {
				found = false
				break
			}
		}
	}
	if !found {
		d[bodyField] = difference{name: bodyField}
	}
}

func separates(r rune) bool { return r <= ' ' || strings.ContainsRune(`<>"',;&|=`, r) }
