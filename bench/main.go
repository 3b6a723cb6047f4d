// Command bench measures routecache against a peer and against a floor, and prints a table in
// Markdown. The rows over a socket need wrk, and those of Redis need redis-server.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"runtime/pprof"

	"github.com/gin-gonic/gin"
)

var groups = []struct {
	name string
	run  func()
}{
	{"allocations", allocations}, {"hit", hit}, {"parallel", parallel}, {"miss", miss}, {"unannotated", unannotated},
	{"invalidate", invalidate}, {"scale", scale}, {"rate", hitRate}, {"socket", socket}, {"redis", onRedis},
}

func main() {
	only := flag.String("only", "", "run the groups whose names match this regular expression")
	profile := flag.String("cpuprofile", "", "write a CPU profile to this file")
	flag.Parse()
	chosen := must(regexp.Compile(*only))
	gin.SetMode(gin.ReleaseMode)
	if *profile != "" {
		check(pprof.StartCPUProfile(must(os.Create(*profile))))
		defer pprof.StopCPUProfile()
	}

	fmt.Printf("%s, %s/%s, %d cores\n\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0))
	fmt.Println("| Work | Measured |\n|---|---|")
	for _, g := range groups {
		if chosen.MatchString(g.name) {
			g.run()
			debug.FreeOSMemory()
		}
	}
}

func row(work, measured string) { fmt.Printf("| %s | %s |\n", work, measured) }

func skipped(work, why string) { row(work, "skipped: "+why) }

// check panics rather than exits, so that servers which were started are stopped.
func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
