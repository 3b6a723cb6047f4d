package suite

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core"
)

var quotedText = regexp.MustCompile(`"([^"]*)"`)

func quotedIn(code string) (texts []string) {
	for _, match := range quotedText.FindAllStringSubmatch(code, -1) {
		texts = append(texts, match[1])
	}
	return texts
}

// compile returns the options that lines of source stand for.
func compile(t *testing.T, lines []string) (options []core.Option) {
	withNames := map[string]func(...string) core.Option{
		"core.Tags": core.Tags, "core.Invalidates": core.Invalidates, "core.OnlyQuery": core.OnlyQuery, "core.KeyHeaders": core.KeyHeaders,
	}
	whole := map[string]core.Option{
		`core.Shared()`: core.Shared(),
		`core.IgnoreCookies(core.AnalyticsCookies()...)`: core.IgnoreCookies(core.AnalyticsCookies()...),
		userAsText: core.PerUser(func(c core.Call) string {
			if id := c.Get("user"); id != nil {
				return fmt.Sprint(id)
			}
			return ""
		}),
		userAsNumber: core.PerUser(func(c core.Call) string {
			if id, ok := c.Get("user").(int); ok {
				return strconv.Itoa(id)
			}
			return ""
		}),
	}
	for _, line := range lines {
		option := whole[line]
		if name, _, _ := strings.Cut(line, "("); withNames[name] != nil {
			option = withNames[name](quotedIn(line)...)
		}
		require.NotNil(t, option, line)
		options = append(options, option)
	}
	return options
}

var resourceLine = regexp.MustCompile(`^"(\w+)": \{Paths: \[\]string\{([^}]*)\}(?:, Related: \[\]string\{([^}]*)\})?\},$`)

// start runs a blog under this set-up. cfg brings the store and further defaults.
func (s *blogSetup) start(e env, b *blog, cfg core.Config) *app {
	cfg.Resources = map[string]core.Resource{}
	for _, line := range s.resourceLines() {
		parts := resourceLine.FindStringSubmatch(line)
		require.NotNil(e.t, parts, line)
		cfg.Resources[parts[1]] = core.Resource{Paths: quotedIn(parts[2]), Related: quotedIn(parts[3])}
	}
	cfg.Defaults = slices.Concat(cfg.Defaults, compile(e.t, s.options[""]), []core.Option{core.TTL(time.Hour)})
	a := e.app(cfg)
	b.mount(a, func(route string) []layer {
		if !strings.HasPrefix(route, "/") && len(s.options[route]) == 0 {
			return nil
		}
		return []layer{a.route(compile(e.t, s.options[route])...)}
	})
	return a
}

func (s *blogSetup) runJob(a *app, b *blog) {
	b.feature()
	for _, call := range s.job {
		assert.NoError(a.t, a.cache.Invalidate(a.t.Context(), quotedIn(call)...))
	}
}

var colonParam = regexp.MustCompile(`:(\w+)`)

// blogRoute returns a route as the blog writes it, whatever the framework.
func blogRoute(route string) string {
	return strings.TrimPrefix(colonParam.ReplaceAllString(route, "{$1}"), "GET ")
}

// follow makes each edit that a finding's advice prints.
func (s *blogSetup) follow(t *testing.T, f core.Finding) {
	lines, edits := strings.Split(f.Advice, "\n"), 0
	for i, line := range lines {
		code, isCode := strings.CutPrefix(line, "\t")
		if !isCode {
			continue
		}
		edits++
		sentence := strings.TrimSuffix(lines[i-1], ":")
		switch verb, route, _ := strings.Cut(sentence, " cache.Route on "); {
		case verb == "Add to":
			s.add(blogRoute(route), code)
		case verb == "Remove from":
			s.remove(blogRoute(route), strings.TrimSuffix(code, "...)"))
		case sentence == "Add to Config.Defaults":
			s.add("", code)
		case sentence == "Set in Config.Resources":
			s.resources[quotedIn(code)[0]] = code
		case strings.HasPrefix(code, "cache.Invalidate("):
			s.job = append(s.job, code)
		case strings.HasPrefix(code, "core.PerUser("):
			s.remove(blogRoute(f.Route), "core.PerUser(")
			s.add(blogRoute(f.Route), code)
		default:
			require.Fail(t, "advice that cannot be followed", f.Advice)
		}
	}
	require.Positive(t, edits, f.Advice)
}

// checksEnd lets the checks in a bubble come to their end.
func checksEnd() {
	time.Sleep(5 * time.Second)
	synctest.Wait()
}

// mistakesIn returns the findings that call for a change.
func mistakesIn(a *app) []core.Finding {
	return slices.DeleteFunc(a.cache.Findings(), func(f core.Finding) bool { return f.Kind == core.Volatile })
}

var generatedAt = regexp.MustCompile(`"generatedAt":"[^"]*",?`)

// blogDay is a day's traffic: all callers read all pages, with one change after each round.
// It counts the responses that differ from those of the same blog without a cache.
func (s *blogSetup) blogDay(e env, mode core.Option) (a *app, wrong int) {
	b := newBlog()
	a, plain := s.start(e, b, core.Config{Defaults: []core.Option{mode}}), e.app(core.Config{})
	b.mount(plain, func(string) []layer { return nil })
	for round, change := range append(slices.Clone(blogWrites), "job", "") {
		for _, page := range blogPages {
			for _, caller := range blogCallers(round) {
				got, want := a.fetch(page, caller...), plain.fetch(page, caller...)
				if got.status != want.status || generatedAt.ReplaceAllString(got.body, "") != generatedAt.ReplaceAllString(want.body, "") {
					wrong++
				}
				checksEnd()
			}
		}
		if method, target, isWrite := strings.Cut(change, " "); isWrite {
			a.do(method, target, "Cookie: session=bob")
		} else {
			s.runJob(a, b)
		}
	}
	return a, wrong
}

type plantedMistake struct {
	plant func(*blogSetup)
	kind  core.FindingKind
	route string
	field string
	write string
}

var plantedMistakes = map[string]plantedMistake{
	"a forgotten relation": {
		func(s *blogSetup) { s.resources["authors"] = `"authors": {Paths: []string{"/authors"}},` },
		core.Outdated, "/posts", "posts[].author.name", "PATCH /authors/{id}",
	},
	"a write outside all resources": {
		func(s *blogSetup) { s.remove("POST /comments", "core.Invalidates") },
		core.Outdated, "/posts/{id}", "comments", "POST /comments",
	},
	"a page that no write names": {
		func(s *blogSetup) { s.remove("/stats", "core.Tags"); s.remove("POST /posts", "core.Invalidates") },
		core.Outdated, "/stats", "posts", "POST /posts",
	},
	"a job that does not invalidate": {func(s *blogSetup) { s.job = nil }, core.Outdated, "/featured", "post", ""},
	"a shared page with a personal flag": {
		func(s *blogSetup) { s.add("/posts/{id}", "core.Shared()") }, core.WrongCaller, "/posts/{id}", "liked", "",
	},
	"a shared page whose handler checks access": {
		func(s *blogSetup) { s.add("/drafts", "core.Shared()") }, core.WrongCaller, "/drafts", "(status)", "",
	},
	"a language that is not keyed": {
		func(s *blogSetup) { s.remove("/about", "core.KeyHeaders") }, core.WrongCaller, "/about", "title", "",
	},
	"a filter that is not keyed": {
		func(s *blogSetup) { s.remove("/posts", `core.OnlyQuery("tag")`) }, core.WrongCaller, "/posts", "posts[]", "",
	},
	"an analytics cookie": {func(s *blogSetup) { s.remove("", "core.IgnoreCookies") }, core.Unshared, "/posts/{id}", "", ""},
	"an identity of another type": {
		func(s *blogSetup) { s.options["/feed"] = []string{userAsNumber} }, core.Unshared, "/feed", "", "",
	},
}

// checkingModes runs a test with Verify and with Shadow.
func checkingModes(t *testing.T, test func(*testing.T, env, core.Option), restrictions ...restriction) {
	for name, mode := range map[string]core.Option{"verify": core.Verify(1), "shadow": core.Shadow()} {
		t.Run(name, func(t *testing.T) {
			eachTimed(t, func(t *testing.T, e env) { test(t, e, mode) }, restrictions...)
		})
	}
}

// fewSettings is for long tests: every framework in memory and one on Redis, or with -short one of each.
func fewSettings(e env) bool { return e.framework == onGin || !e.redis && !testing.Short() }

func TestBlogThatIsSetUpRightlyHasNoMistake(t *testing.T) {
	checkingModes(t, func(t *testing.T, e env, mode core.Option) {
		s := rightBlogSetup()
		a, wrong := s.blogDay(e, mode)
		assert.Zero(t, wrong)
		assert.Empty(t, mistakesIn(a))
		total := a.cache.Stats().Total
		assert.Greater(t, total.Verified, int64(100))
		assert.Equal(t, total.Hits+total.ShadowHits, total.Verified)
		assert.Zero(t, total.WrongHits)
	})
}

func TestEachPlantedMistakeIsFoundAndItsAdviceEndsIt(t *testing.T) {
	require.Len(t, plantedMistakes, 10)
	for name, m := range plantedMistakes {
		t.Run(name, func(t *testing.T) {
			checkingModes(t, func(t *testing.T, e env, mode core.Option) {
				s := rightBlogSetup()
				m.plant(&s)
				a, _ := s.blogDay(e, mode)
				found := mistakesIn(a)
				i := slices.IndexFunc(found, func(f core.Finding) bool { return blogRoute(f.Route) == m.route })
				require.GreaterOrEqual(t, i, 0, "%+v", found)
				for _, f := range found {
					assert.Equal(t, m.kind, f.Kind, "%+v", f)
				}
				f := found[i]
				t.Log(f.Advice)
				if m.field != "" {
					assert.Equal(t, []string{m.field}, f.Fields)
				}
				if m.write != "" {
					require.NotEmpty(t, f.Writes)
					assert.Equal(t, m.write, blogRoute(f.Writes[0]))
				} else {
					assert.Empty(t, f.Writes)
				}

				s.follow(t, f)
				mended, wrong := s.blogDay(e, core.Verify(1))
				assert.Empty(t, mistakesIn(mended))
				assert.Zero(t, wrong)
				assert.Positive(t, mended.cache.Stats().Routes[f.Route].Hits)
			}, fewSettings)
		})
	}
}

func TestAdviceEndsAllPlantedMistakesAtOnce(t *testing.T) {
	checkingModes(t, func(t *testing.T, e env, mode core.Option) {
		s := rightBlogSetup()
		for _, m := range plantedMistakes {
			m.plant(&s)
		}
		for day := 1; ; day++ { // one mistake can hide another
			a, _ := s.blogDay(e, mode)
			found := mistakesIn(a)
			if len(found) == 0 {
				t.Log("no mistake on day", day)
				break
			}
			require.Less(t, day, 4, "%+v", found)
			for _, f := range found {
				s.follow(t, f)
			}
		}
		_, wrong := s.blogDay(e, nil)
		assert.Zero(t, wrong)
	}, fewSettings)
}
