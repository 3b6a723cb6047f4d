package server

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/routecache/routecache/core"
)

const (
	sessionCookie = "shop_session"
	shopperKey    = "shopper" // in the Gin context
)

// identify stands in for a sign-in: each browser is a shopper, known by a random cookie. The
// shopper's id is a hash of the cookie, because it shows in tags and so in the inspector.
func identify(c *gin.Context) {
	token, _ := c.Cookie(sessionCookie)
	if token == "" {
		token = rand.Text()
		c.SetCookieData(&http.Cookie{
			Name: sessionCookie, Value: token, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode,
		})
	}
	sum := sha256.Sum256([]byte(token))
	c.Set(shopperKey, hex.EncodeToString(sum[:12]))
}

// shopperOf gives the cache the id that identify found.
func shopperOf(call core.Call) string {
	shopper, _ := call.Get(shopperKey).(string)
	return shopper
}
