package key

// class says in which parts of a canonical URL a byte may stand unescaped.
type class uint8

const (
	inHost class = 1 << iota
	inPath
	inQuery
)

var classes = func() (table [256]class) {
	const unreserved = "abcdefghijklmnopqrstuvwxyz0123456789-._~"
	const upper = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	for where, chars := range map[class]string{
		inHost:  unreserved + ":[]",
		inPath:  unreserved + upper + "/:@!$&'()*+,;=",
		inQuery: unreserved + upper + "/:@!$'()*,",
	} {
		for i := range len(chars) {
			table[chars[i]] |= where
		}
	}
	return table
}()

func all(s string, where class) bool {
	for i := range len(s) {
		if classes[s[i]]&where == 0 {
			return false
		}
	}
	return true
}

func appendByte(dst []byte, c byte, where class) []byte {
	if classes[c]&where != 0 {
		return append(dst, c)
	}
	return appendEscape(dst, c)
}

func appendEscape(dst []byte, c byte) []byte {
	const digits = "0123456789ABCDEF"
	return append(dst, '%', digits[c>>4], digits[c&15])
}

// escapeAt decodes the percent escape that starts at s[i], if one does.
func escapeAt(s string, i int) (byte, bool) {
	if s[i] != '%' || i+2 >= len(s) {
		return 0, false
	}
	high, low := unhex(s[i+1]), unhex(s[i+2])
	return high<<4 | low, high|low < 16
}

func unhex(c byte) byte {
	switch {
	case '0' <= c && c <= '9':
		return c - '0'
	case 'a' <= c|0x20 && c|0x20 <= 'f':
		return c | 0x20 - 'a' + 10
	}
	return 16
}

func appendUnescaped(dst []byte, s string) []byte {
	for i := 0; i < len(s); i++ {
		c, ok := escapeAt(s, i)
		if ok {
			i += 2
		} else {
			c = s[i]
		}
		dst = append(dst, c)
	}
	return dst
}
