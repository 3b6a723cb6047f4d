package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"runtime"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/labstack/echo/v4"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/echomw"
	"github.com/routecache/routecache/ginmw"
	"github.com/routecache/routecache/nethttpmw"
)

func allocations() {
	var onGin, onHTTP, onEcho, echoAlone float64
	for _, size := range sizes {
		for _, credentials := range []http.Header{{}, {"Authorization": {"Bearer 0123456789"}, "Cookie": {"session=abcdef"}}} {
			body := document(size)
			most := func(worst *float64, app http.Handler) {
				c := newClient(app, target)
				maps.Copy(c.request.Header, credentials)
				*worst = max(*worst, testing.AllocsPerRun(1000, c.warm().get))
			}
			router, cache := cachedGin(roomy(), body)
			most(&onGin, router)
			check(cache.Close())

			mux, httpCache := http.NewServeMux(), nethttpmw.New(roomy())
			mux.Handle("GET "+path, httpCache.Route()(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(body) })))
			most(&onHTTP, httpCache.Handler(mux))
			check(httpCache.Close())

			e, echoCache := echo.New(), echomw.New(roomy())
			e.Use(echoCache.Echo())
			e.GET(path, func(c echo.Context) error { return c.JSONBlob(http.StatusOK, body) }, echoCache.Route())
			most(&onEcho, e)
			check(echoCache.Close())
		}
	}
	e := echo.New()
	e.Use(passThrough)
	e.GET(path, func(echo.Context) error { return nil }, passThrough)
	echoAlone = testing.AllocsPerRun(1000, newClient(e, target).get)

	const work = "Allocations of a hit on %s, 1 and 64 KiB, with and without credentials"
	row(fmt.Sprintf(work, "Gin"), fmt.Sprint(onGin))
	row(fmt.Sprintf(work, "net/http"), fmt.Sprint(onHTTP))
	row(fmt.Sprintf(work, "Echo"), fmt.Sprintf("%v, against %v with two empty middleware", onEcho, echoAlone))
}

func passThrough(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error { return next(c) }
}

// hit times browsers on the popular URLs.
func hit() {
	const batch = 20_000 // long enough to include the collection of any garbage
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	body := document(kib)
	for i, h := range []struct {
		work    string
		sends   credential
		options []core.Option
	}{
		{"Anonymous hit", anonymous, nil},
		{"Hit with cookies, on a `Shared` route", analyticsCookies, []core.Option{core.Shared()}},
		{"Hit with cookies that are ignored", analyticsCookies, []core.Option{core.IgnoreCookies(core.AnalyticsCookies()...)}},
		{"Hit with a 600-byte bearer token", bearerToken, nil},
	} {
		router, cache := cachedGin(roomy(), body, h.options...)
		other, end := peerGin(body)
		var samplers []func() cost
		for _, app := range []http.Handler{router, other, bareGin(body), floorGin(newClient(router, target).warm().header, body)} {
			op := newClient(app, target).browsing(ctx, h.sends)
			samplers = append(samplers, func() cost { return costOf(batch, op) })
		}
		runtime.GC()
		before := cache.Stats().Total.Hits
		t := medianCosts(rounds, samplers...)
		if cache.Stats().Total.Hits-before != rounds*batch {
			check(errors.New("not every request was a hit"))
		}
		row(h.work+", against the peer", fmt.Sprintf("%v against %v: %s as fast", t[0].elapsed, t[1].elapsed, t[1].over(t[0])))
		if i == 0 {
			row("The same requests with no middleware, and at the floor", fmt.Sprintf("%v and %v", t[2].elapsed, t[3].elapsed))
		}
		check(cache.Close())
		end()
	}
}

func parallel() {
	if runtime.GOMAXPROCS(0) < 2 {
		skipped("Parallel hits", "one core")
		return
	}
	for _, keys := range []int{1, 100_000} {
		router, cache := cachedGin(roomy(), document(kib))
		uris := fill(router, keys)
		// Each sample has new clients and empty pools. Where their memory happens to lie can halve the result.
		onCores := func(cores int) func() nanos {
			return func() nanos {
				runtime.GC()
				runtime.GC()
				var operations []func()
				for n := range cores {
					c := newClient(router, target)
					defer c.mustHit()
					operations = append(operations, c.cycling(uris, n*keys/2+rand.N(keys/2+1)))
				}
				return together(operations...)
			}
		}
		t := medians(rounds, onCores(1), onCores(2))
		row(fmt.Sprintf("Hits on two cores against one, %s", count(keys, "key")),
			fmt.Sprintf("%.2f times the throughput", t[0]/t[1]))
		check(cache.Close())
	}
}

func unannotated() {
	cache := ginmw.New(roomy())
	defer cache.Close()
	// A server makes a context in these three steps, and Use looks for the first.
	connection, endConnection := context.WithCancel(context.WithValue(context.Background(), http.LocalAddrContextKey, new(net.TCPAddr)))
	defer endConnection()
	ctx, cancel := context.WithCancel(connection)
	defer cancel()
	with := func(middleware ...gin.HandlerFunc) *client {
		router := gin.New()
		router.Use(middleware...)
		router.GET(path, func(*gin.Context) {})
		c := newClient(router, target)
		c.request = *c.request.WithContext(ctx)
		return c
	}
	watched := with(cache.Gin())
	t, allocs := compare(watched.get, with().get, with(func(c *gin.Context) { c.Next() }).get), testing.AllocsPerRun(1000, watched.get)
	row("An unannotated GET through `Use`",
		fmt.Sprintf("%v allocations; %v, against %v with no middleware and %v with an empty one", allocs, t[0], t[1], t[2]))
}

// count writes a number with its noun, as in "100,000 keys".
func count(n int, noun string) string {
	if n == 1 {
		return "one " + noun
	}
	digits := fmt.Sprint(n)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits + " " + noun + "s"
}
