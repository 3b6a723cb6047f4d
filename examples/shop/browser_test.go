package main

import (
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// markup would add an element to a page that took it for HTML.
const markup = `<img/id=injected/src=x>`

func TestAnEditShowsInThisTabAndInAnother(t *testing.T) {
	url := startShop(t)
	const sencha = `#products [data-id="2"]`
	first := startBrowser(t, url)
	first.waitForText(sencha, "Sencha")
	first.waitForText("#total", "$0.00")
	first.waitForText("#categories", "tea 4") // they push the products down, from under a click
	first.click(sencha + " .add")
	first.waitForText("#cart", "1 × Sencha")

	second := first.openTab(url)
	second.waitForText(sencha, "Sencha")
	second.waitForText("#total", "$9.80")
	// The browser's cache is on: this tab took the list's body from it, and not from the network.
	second.waitUntil(`performance.getEntriesByName(location.origin + "/api/products")
		.some((fetched) => fetched.transferSize < fetched.encodedBodySize)`)

	first.click(sencha + " .edit")
	first.fill(`#editor [name="name"]`, "Spring sencha")
	first.fill(`#editor [name="price"]`, "12.50")
	first.fill(`#editor [name="stock"]`, "0")
	first.screenshot("editor")
	first.click("#editor .save")

	for _, b := range []tab{first, second} {
		b.waitForText(sencha, "Spring sencha")
		b.waitForText(sencha, "Sold out")
		b.waitForText("#categories", "tea 3")
		b.waitForText("#total", "$12.50")
	}
	second.screenshot("shop")
}

func TestSearchingAndChoosingACategory(t *testing.T) {
	url := startShop(t)
	newVisitor(t, url).do(http.MethodPatch, "/api/products/15", `{"name":"Lemon `+markup+`"}`)
	b := startBrowser(t, url)
	b.waitForCount("#products li", 16)

	b.fill("#search", "lemon")
	b.waitForCount("#products li", 2)
	b.click("#categories button:last-child")
	b.waitForCount("#products li", 1)
	b.waitForText("#products .name", markup)

	b.do(chromedp.EmulateViewport(390, 800))
	assert.True(t, run(b, chromedp.Evaluate[bool](`document.documentElement.scrollWidth <= innerWidth`), "measuring"),
		"the page is wider than a phone")
	b.screenshot("phone")
}

func TestTheInspector(t *testing.T) {
	url := startShop(t)
	v := newVisitor(t, url)
	for range 4 {
		v.get("/api/products")
		v.get("/api/categories")
		v.get("/api/cart")
		v.search("steel")
		v.get("/api/products/1?q=" + markup)
	}
	v.try(http.MethodGet, "/api/products/999", "")

	b := startBrowser(t, url+"/inspector/")
	b.waitForText("#hit-rate", "75")
	b.waitUntil(`document.querySelector("#plot rect") !== null`)
	b.waitForText("#routes", "/api/products/:id")
	b.waitForText("#bypasses", "/api/products/:id")
	b.waitForCount("#entries tr", 5)
	b.screenshot("inspector")

	// A URL reaches the page percent-encoded, and a tag as it was written.
	b.waitForText("#entries", "/api/products/1?q=%3Cimg/id%3Dinjected/src%3Dx%3E")
	b.fill("#invalidate-name", markup)
	b.click("#invalidate")
	b.waitForText("#events", markup)
	assert.Zero(t, run(b, chromedp.Evaluate[int](`document.images.length`), "counting images"))

	require.True(t, v.get("/api/categories").hit())
	b.click(`#resources [data-invalidate="categories"]`)
	b.waitForCount("#entries tr", 4)
	assert.False(t, v.get("/api/categories").hit())
	assert.True(t, v.get("/api/products").hit())
}
