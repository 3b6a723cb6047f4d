package inspector

import (
	"crypto/sha256"
	_ "embed" // for the page's sources
	"encoding/base64"
	"io"
	"net/http"
	"strings"
	"sync"
)

var (
	//go:embed page/index.html
	markup string
	//go:embed page/style.css
	style string
	//go:embed page/dom.js
	domScript string
	//go:embed page/plot.js
	plotScript string
	//go:embed page/views.js
	viewsScript string
	//go:embed page/main.js
	mainScript string
)

type document struct{ html, policy string }

// page puts the sources into one document, which so needs no URL but its own. Its policy allows
// that style and that script by their digests, and lets no text be parsed as markup.
var page = sync.OnceValue(func() document {
	// A browser digests the text after it has turned CRLF, which a checkout may have, into LF.
	css := strings.ReplaceAll(style, "\r\n", "\n")
	js := strings.ReplaceAll(domScript+plotScript+viewsScript+mainScript, "\r\n", "\n")
	return document{
		html: strings.NewReplacer(
			"<!-- style -->", "<style>"+css+"</style>",
			"<!-- script -->", `<script type="module">`+js+"</script>",
		).Replace(markup),
		policy: "default-src 'none'; style-src " + digest(css) + "; script-src " + digest(js) + "; connect-src 'self'; " +
			"img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
	}
})

func digest(source string) string {
	sum := sha256.Sum256([]byte(source))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

func servePage(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = io.WriteString(w, page().html) // fails only if the client has left
}
