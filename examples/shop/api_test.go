package main

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/core/cachetest"
	"github.com/routecache/routecache/examples/shop/internal/db"
)

func names(t *testing.T, a answer) (all []string) {
	t.Helper()
	for _, p := range decode[[]db.Product](t, a) {
		all = append(all, p.Name)
	}
	return all
}

func TestTheCatalogueIsSharedByAllShoppers(t *testing.T) {
	url := startShop(t)
	first, second := newVisitor(t, url), newVisitor(t, url)
	first.get("/api/cart") // each gets a cookie
	second.get("/api/cart")

	for _, path := range []string{"/api/products", "/api/products?category=tea", "/api/products/3", "/api/categories"} {
		miss, hit := first.get(path), second.get(path)
		cachetest.Miss(t, miss.header)
		cachetest.Hit(t, hit.header)
		assert.Equal(t, miss.body, hit.body)
		assert.Contains(t, hit.header.Get("Cache-Control"), "no-cache")
	}
	tea := first.get("/api/products?utm_source=mail&category=tea")
	assert.True(t, tea.hit())
	assert.Equal(t, []string{"Sencha", "Earl Grey", "Roasted oolong", "Lemon verbena"}, names(t, tea))
}

func TestAnEditReachesEverythingThatShowsTheProduct(t *testing.T) {
	url := startShop(t)
	shopper, editor := newVisitor(t, url), newVisitor(t, url)
	shopper.do(http.MethodPut, "/api/cart/items/2", `{"quantity":3}`)
	paths := []string{"/api/products", "/api/products?category=tea", "/api/products/2", "/api/products/02", "/api/cart"}
	for _, path := range append(paths, "/api/categories") {
		shopper.get(path)
		require.True(t, shopper.get(path).hit(), path)
	}
	require.Empty(t, names(t, shopper.search("gyokuro")))

	editor.do(http.MethodPatch, "/api/products/2", `{"name":"Gyokuro","cents":2000,"stock":0}`)

	for _, path := range paths {
		assert.Contains(t, shopper.get(path).body, "Gyokuro", path)
	}
	assert.Equal(t, []string{"Gyokuro"}, names(t, shopper.search("gyokuro")))
	assert.EqualValues(t, 6000, decode[db.Cart](t, shopper.get("/api/cart")).Cents)
	assert.Contains(t, decode[[]db.Category](t, shopper.get("/api/categories")), db.Category{Name: "tea", InStock: 3})
}

func TestARefusedWriteChangesAndDropsNothing(t *testing.T) {
	v := newVisitor(t, startShop(t))
	v.get("/api/products")
	v.get("/api/cart")

	for _, tc := range []struct {
		method, path, body string
		status             int
	}{
		{http.MethodPatch, "/api/products/1", `{"name":""}`, http.StatusBadRequest},
		{http.MethodPatch, "/api/products/1", `{"cents":-1}`, http.StatusBadRequest},
		{http.MethodPatch, "/api/products/1", `{`, http.StatusBadRequest},
		{http.MethodPatch, "/api/products/999", `{"cents":1}`, http.StatusNotFound},
		{http.MethodPatch, "/api/products/one", `{"cents":1}`, http.StatusNotFound},
		{http.MethodPut, "/api/cart/items/1", `{"quantity":100}`, http.StatusBadRequest},
		{http.MethodPut, "/api/cart/items/999", `{"quantity":1}`, http.StatusNotFound},
	} {
		assert.Equal(t, tc.status, v.try(tc.method, tc.path, tc.body).status, "%+v", tc)
	}
	cachetest.Hit(t, v.get("/api/products").header)
	cachetest.Hit(t, v.get("/api/cart").header)
}

func TestASearchIsAReadKeyedByItsBody(t *testing.T) {
	v := newVisitor(t, startShop(t))
	v.get("/api/products")

	for _, wantHit := range []bool{false, true} {
		steel, lemon := v.search("STEEL"), v.search("lemon")
		assert.Equal(t, []string{"Gooseneck kettle", "Hand grinder", "Cast iron teapot"}, names(t, steel))
		assert.Equal(t, []string{"Yirgacheffe", "Lemon verbena"}, names(t, lemon))
		assert.Equal(t, wantHit, steel.hit())
		assert.Equal(t, wantHit, lemon.hit())
	}
	assert.Equal(t, []string{"Lemon verbena"}, names(t, v.do(http.MethodPost, "/api/search", `{"text":"lemon","category":"tea"}`)))
	assert.True(t, v.get("/api/products").hit())
}

func TestCartsNeverCross(t *testing.T) {
	url := startShop(t)
	var shoppers []visitor
	for i := range 5 {
		v := newVisitor(t, url)
		require.Empty(t, decode[db.Cart](t, v.get("/api/cart")).Items)
		v.do(http.MethodPut, fmt.Sprint("/api/cart/items/", i+1), `{"quantity":1}`)
		require.False(t, v.get("/api/cart").hit())
		shoppers = append(shoppers, v)
	}

	// Each cart is still cached, although other shoppers have changed theirs since.
	for i, v := range shoppers {
		a := v.get("/api/cart")
		assert.True(t, a.hit())
		assert.Contains(t, a.header.Get("Cache-Control"), "private")
		assert.Empty(t, a.header.Get("Set-Cookie"))
		items := decode[db.Cart](t, a).Items
		require.Len(t, items, 1)
		assert.EqualValues(t, i+1, items[0].Product.ID)
	}

	shoppers[0].do(http.MethodPut, "/api/cart/items/1", `{"quantity":0}`)
	assert.Empty(t, decode[db.Cart](t, shoppers[0].get("/api/cart")).Items)
}

func TestARestartKeepsEdits(t *testing.T) {
	file := newDatabaseFile(t)
	url, stop := startCopy(t, file, "")
	v := newVisitor(t, url)
	v.do(http.MethodPatch, "/api/products/1", `{"name":"Ristretto"}`)
	before := v.get("/api/products")
	stop()

	url, _ = startCopy(t, file, "")
	assert.Equal(t, before.body, v.at(url).get("/api/products").body)
}

func TestMetricsCountByRoute(t *testing.T) {
	v := newVisitor(t, startShop(t))
	for range 3 {
		v.get("/api/products/7")
	}
	assert.Regexp(t, `(?m)^routecache_reads_total\{result="hit",route="/api/products/:id"\} 2$`, v.get("/metrics").body)
}
