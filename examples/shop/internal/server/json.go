package server

import (
	"errors"
	"log/slog"
	"net/http"
	"strconv"

	"github.com/gin-gonic/gin"

	"github.com/routecache/routecache/examples/shop/internal/db"
)

// productID returns the id in the path, or 0, which no product has.
func productID(c *gin.Context) int64 {
	id, _ := strconv.ParseInt(c.Param("id"), 10, 64)
	return id
}

// bind reads the request's body into a struct. If it cannot, it answers 400 and returns false.
func bind(c *gin.Context, into any) bool {
	err := c.ShouldBindJSON(into)
	if err != nil {
		c.JSON(http.StatusBadRequest, gin.H{"error": err.Error()})
	}
	return err == nil
}

// reply answers with the result of a database call.
func reply(c *gin.Context, result any, err error) {
	switch {
	case err == nil:
		c.JSON(http.StatusOK, result)
	case errors.Is(err, db.ErrNotFound):
		c.JSON(http.StatusNotFound, gin.H{"error": err.Error()})
	default:
		if c.Request.Context().Err() == nil { // a client that leaves is not worth a log line
			slog.Error("database", "route", c.FullPath(), "error", err)
		}
		c.JSON(http.StatusInternalServerError, gin.H{"error": "the database failed"})
	}
}
