package inspector

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/routecache/routecache/core"
)

const pageSize = 20

// entryPage is one page of the entries that match a search. Pages count from 1.
type entryPage struct {
	Total   int     `json:"total"`
	Page    int     `json:"page"`
	Pages   int     `json:"pages"`
	Entries []entry `json:"entries"`
}

// entry is what may be shown of a core.Entry. It has no response headers, since any of them could
// be a secret.
type entry struct {
	Method   string   `json:"method"`
	URL      string   `json:"url"`
	Path     string   `json:"path"`
	Status   int      `json:"status"`
	Tags     []string `json:"tags,omitempty"`
	Variant  []string `json:"variant,omitempty"`
	Personal bool     `json:"personal"`
	Fresh    bool     `json:"fresh"`
	Age      float64  `json:"age"` // in seconds, like TTL
	TTL      float64  `json:"ttl"`
	Forever  bool     `json:"forever"`
	Bytes    int64    `json:"bytes"`
}

func (h *handler) serveEntries(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	number, err := strconv.Atoi(cmp.Or(query.Get("page"), "1"))
	if err != nil {
		http.Error(w, "page must be a number", http.StatusBadRequest)
		return
	}
	found, err := h.cache.List(r.Context(), matching(query.Get("search")))
	if err != nil {
		cacheFailed(w, err)
		return
	}

	p := entryPage{Total: len(found), Pages: max(1, (len(found)+pageSize-1)/pageSize), Entries: []entry{}}
	p.Page = min(max(number, 1), p.Pages) // entries come and go while someone pages
	for _, e := range found[(p.Page-1)*pageSize : min(p.Page*pageSize, len(found))] {
		p.Entries = append(p.Entries, entryOf(e))
	}
	writeJSON(w, p)
}

// matching picks the entries that have each word of a search, in any letter case.
func matching(search string) core.Selector {
	words := strings.Fields(strings.ToLower(search))
	if len(words) == 0 {
		return core.All()
	}
	return core.Where(func(e core.Entry) bool {
		text := strings.ToLower(strings.Join(append([]string{e.Method, e.URL, unescaped(e.URL), e.Route}, e.Tags...), " "))
		return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
	})
}

func entryOf(e core.Entry) entry {
	shown := entry{
		Method: e.Method, URL: e.URL, Path: pathOf(e.URL), Status: e.Response.Status, Tags: e.Tags, Personal: e.Personal,
		Fresh: e.Fresh, Age: e.Age.Seconds(), TTL: e.TTL.Seconds(), Forever: e.TTL == core.Forever, Bytes: e.Bytes,
	}
	for _, name := range slices.Sorted(maps.Keys(e.RequestHeader)) {
		shown.Variant = append(shown.Variant, name+": "+strings.Join(e.RequestHeader[name], ", "))
	}
	return shown
}
