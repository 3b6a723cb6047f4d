// Package suite is the behaviour suite. Each test is written once, and runs on Gin, Echo and
// net/http, with the memory store and with Redis. The harness is in env_test.go, app_test.go,
// routers_test.go, client_test.go and redis_test.go.
package suite
