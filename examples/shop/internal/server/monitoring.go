package server

import (
	"net/http"
	"net/netip"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/inspector"
	"github.com/routecache/routecache/core/metrics"
)

// addMonitoring serves the cache's inspector and its Prometheus metrics.
func addMonitoring(router *gin.Engine, cache *core.Cache) error {
	page, err := inspector.New(cache, inspector.Config{Authorize: fromThisMachine})
	if err != nil {
		return err
	}
	router.Any("/inspector/*path", gin.WrapH(page))

	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector(cache), collectors.NewGoCollector())
	router.GET("/metrics", gin.WrapH(promhttp.HandlerFor(registry, promhttp.HandlerOpts{})))
	return nil
}

// fromThisMachine is enough for an example. Behind a proxy it would admit everyone: check a
// credential there.
func fromThisMachine(r *http.Request) bool {
	peer, err := netip.ParseAddrPort(r.RemoteAddr)
	return err == nil && peer.Addr().IsLoopback()
}
