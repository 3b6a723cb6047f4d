package server

import (
	"embed"
	"net/http"

	"github.com/gin-gonic/gin"
)

//go:embed web
var web embed.FS

// addPage serves the shop's one page, and the files that it loads.
func addPage(router *gin.Engine) {
	router.StaticFileFS("/", "web/", http.FS(web))
	for _, name := range []string{"shop.css", "shop.js", "icons.svg"} {
		router.StaticFileFS("/"+name, "web/"+name, http.FS(web))
	}
}
