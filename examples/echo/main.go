// Command echo is a users-and-teams API on Echo, with slow reads behind a cache.
// It prints the curl lines to try.
package main

import (
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/routecache/routecache/core"
	"github.com/routecache/routecache/echomw"
)

const tour = `Listening on %[1]s. Try these in order, and watch Cache-Status:

  curl -i '%[1]s/users?team=red&role=admin'            # miss: takes a second
  curl -i '%[1]s/users?role=admin&team=red'            # hit: the order does not matter
  sleep 10; curl -i '%[1]s/users?team=red&role=admin'  # stale: at once, and refreshed behind
  curl -i '%[1]s/teams'                                # miss
  curl -i '%[1]s/teams'                                # hit
  curl -i '%[1]s/users/1' -X PATCH -d team=blue        # drops users, and the related teams
  curl -i '%[1]s/teams'                                # miss: Ada is in blue

`

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "address to listen on")
	flag.Parse()
	listener, err := net.Listen("tcp", *addr)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf(tour, "http://"+listener.Addr().String())

	server := &http.Server{Handler: newRouter(newCache()), ReadHeaderTimeout: 5 * time.Second}
	log.Fatal(server.Serve(listener))
}

func newCache() *echomw.Cache {
	return echomw.New(core.Config{
		Resources: map[string]core.Resource{
			"users": {Paths: []string{"/users"}, Related: []string{"teams"}},
			"teams": {Paths: []string{"/teams"}},
		},
	})
}

func newRouter(cache *echomw.Cache) http.Handler {
	db := newDatabase()
	e := echo.New()
	e.Use(cache.Echo())

	e.GET("/users", func(c echo.Context) error {
		return c.JSON(http.StatusOK, db.users(c.QueryParam("team"), c.QueryParam("role")))
	}, cache.Route(core.TTL(10*time.Second), core.StaleWhileRevalidate(5*time.Minute)))
	e.GET("/teams", func(c echo.Context) error {
		return c.JSON(http.StatusOK, db.teams())
	}, cache.Route(core.TTL(time.Hour)))
	// A write needs no annotation: its path belongs to the resource "users".
	e.PATCH("/users/:id", func(c echo.Context) error {
		switch team := c.FormValue("team"); {
		case team == "":
			return echo.NewHTTPError(http.StatusBadRequest, "team is required")
		case !db.move(c.Param("id"), team):
			return echo.NewHTTPError(http.StatusNotFound, "no such user")
		default:
			return c.NoContent(http.StatusNoContent)
		}
	})
	return e
}

type user struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	Team string `json:"team"`
	Role string `json:"role"`
}

// database stands in for a slow one. It knows nothing of the cache.
type database struct {
	mu   sync.Mutex
	rows []user
}

func newDatabase() *database {
	return &database{rows: []user{{"1", "Ada", "red", "admin"}, {"2", "Ben", "red", "member"}, {"3", "Cy", "blue", "admin"}}}
}

// users returns the users with a team and a role. An empty one matches all.
func (db *database) users(team, role string) []user {
	log.Print("slow read")
	time.Sleep(time.Second)
	db.mu.Lock()
	defer db.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(db.rows), func(u user) bool {
		return team != "" && u.Team != team || role != "" && u.Role != role
	})
}

// teams returns the names in each team.
func (db *database) teams() map[string][]string {
	teams := map[string][]string{}
	for _, u := range db.users("", "") {
		teams[u.Team] = append(teams[u.Team], u.Name)
	}
	return teams
}

// move puts a user in a team. It returns false if there is no such user.
func (db *database) move(id, team string) bool {
	db.mu.Lock()
	defer db.mu.Unlock()
	i := slices.IndexFunc(db.rows, func(u user) bool { return u.ID == id })
	if i >= 0 {
		db.rows[i].Team = team
	}
	return i >= 0
}
