package server

import (
	"log/slog"

	"github.com/gin-gonic/gin"
)

// cartTag names one shopper's cached cart, so that a change to it leaves the others' alone.
func cartTag(shopper string) string { return "cart:" + shopper }

func (s shop) getCart(c *gin.Context) {
	shopper := c.GetString(shopperKey)
	s.cache.AddTags(c, cartTag(shopper))
	cart, err := s.db.Cart(c.Request.Context(), shopper)
	reply(c, cart, err)
}

func (s shop) setQuantity(c *gin.Context) {
	var item struct {
		Quantity int64 `json:"quantity" binding:"min=0,max=99"`
	}
	if !bind(c, &item) {
		return
	}
	shopper := c.GetString(shopperKey)
	err := s.db.SetQuantity(c.Request.Context(), shopper, productID(c), item.Quantity)
	if err == nil {
		// The cart has changed, so a fault in the cache's store is no reason to report a failure.
		if err := s.cache.Invalidate(c, cartTag(shopper)); err != nil {
			slog.Warn("invalidating a cart", "error", err)
		}
	}
	reply(c, item, err)
}
