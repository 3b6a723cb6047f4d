// Package server is the shop's HTTP side. Its caching is in routes.go, and the cart's tag in cart.go.
package server

import (
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/eventstream"
	"github.com/routecache/routecache/examples/shop/internal/db"
	"github.com/routecache/routecache/ginmw"
)

// shop is what the handlers need.
type shop struct {
	db    *db.DB
	cache *ginmw.Cache
}

// NewCache returns the shop's cache. With a nil store it keeps its entries in memory.
func NewCache(store core.Store) *ginmw.Cache {
	return ginmw.New(core.Config{
		Store: store,
		Resources: map[string]core.Resource{
			// A category counts its products in stock, so it changes when they do.
			"products":   {Paths: []string{"/api/products"}, Related: []string{"categories"}},
			"categories": {Paths: []string{"/api/categories"}},
		},
		Defaults: []core.Option{
			core.TTL(time.Minute),
			core.StaleWhileRevalidate(10 * time.Minute),
			// No invalidation reaches a browser's own cache, so browsers must ask every time.
			core.ClientsRevalidate(),
		},
	})
}

// New returns the whole shop: its page, its API, the inspector and the metrics.
func New(database *db.DB, cache *ginmw.Cache) (http.Handler, error) {
	s := shop{db: database, cache: cache}
	changes, err := eventstream.New(cache.Cache, eventstream.Config{Resources: []string{"products"}})
	if err != nil {
		return nil, err
	}

	gin.SetMode(gin.ReleaseMode)
	router := gin.New()
	router.Use(gin.Recovery())
	addPage(router)
	if err := addMonitoring(router, cache.Cache); err != nil {
		return nil, err
	}

	api := router.Group("/api", cache.Gin())
	api.GET("/changes", gin.WrapH(changes))

	// The catalogue is the same for everyone. Without Shared, each cookie would get its own entries.
	api.GET("/categories", cache.Route(core.Shared()), s.listCategories)
	api.GET("/products", cache.Route(core.Shared(), core.OnlyQuery("category")), s.listProducts)
	api.GET("/products/:id", cache.Route(core.Shared()), s.getProduct)
	api.PATCH("/products/:id", s.editProduct) // drops products, categories and all that is tagged "products"

	// This POST is a read, keyed by its body.
	api.POST("/search", cache.Route(core.Shared(), core.Methods(http.MethodPost), core.Tags("products")), s.search)

	// A cart belongs to one shopper, and shows the products' prices. identify runs on hits too.
	cart := api.Group("/cart", identify)
	cart.GET("", cache.Route(core.PerUser(shopperOf), core.Tags("products")), s.getCart)
	cart.PUT("/items/:id", s.setQuantity)

	return http.NewCrossOriginProtection().Handler(http.MaxBytesHandler(router, 64<<10)), nil
}
