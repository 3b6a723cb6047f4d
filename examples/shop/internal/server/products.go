package server

import (
	"github.com/gin-gonic/gin"

	"github.com/routecache/routecache/examples/shop/internal/db"
)

func (s shop) listCategories(c *gin.Context) {
	categories, err := s.db.Categories(c.Request.Context())
	reply(c, categories, err)
}

func (s shop) listProducts(c *gin.Context) {
	products, err := s.db.Products(c.Request.Context(), db.Filter{Category: c.Query("category")})
	reply(c, products, err)
}

func (s shop) search(c *gin.Context) {
	var filter db.Filter
	if !bind(c, &filter) {
		return
	}
	products, err := s.db.Products(c.Request.Context(), filter)
	reply(c, products, err)
}

func (s shop) getProduct(c *gin.Context) {
	product, err := s.db.Product(c.Request.Context(), productID(c))
	reply(c, product, err)
}

func (s shop) editProduct(c *gin.Context) {
	var edit db.Edit
	if !bind(c, &edit) {
		return
	}
	product, err := s.db.EditProduct(c.Request.Context(), productID(c), edit)
	reply(c, product, err)
}
