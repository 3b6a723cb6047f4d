package ginmw

import (
	"net/http"
	"reflect"
	"unsafe"

	"github.com/gin-gonic/gin"

	"github.com/routecache/routecache/internal/seam"
)

// Gin does not export what this file reads. If a release renames a field, the cache does without it:
// it judges headers at Route, takes more misses after Set, and refreshes in the foreground.

// outletOffset is where a gin.Context holds the server's writer, or -1.
var outletOffset = func() int {
	own, ok := reflect.TypeFor[gin.Context]().FieldByName("writermem")
	if !ok || own.Type.Kind() != reflect.Struct {
		return -1
	}
	server, ok := own.Type.FieldByName("ResponseWriter")
	if !ok || len(server.Index) != 1 || server.Type != reflect.TypeFor[http.ResponseWriter]() {
		return -1
	}
	return int(own.Offset + server.Offset)
}()

// Outlet is below Gin's own writer, so that it also sees middleware that was added before the cache's.
func (x exchange) Outlet() *http.ResponseWriter {
	if outletOffset < 0 {
		return nil
	}
	own := unsafe.Add(unsafe.Pointer(x.c), outletOffset)
	outlet := (*http.ResponseWriter)(own)
	// A time-out gives the chain a header of its own, and goes on using the server's writer itself.
	if *outlet == nil || !isAt(x.c.Writer, own) &&
		reflect.ValueOf((*outlet).Header()).Pointer() != reflect.ValueOf(x.c.Writer.Header()).Pointer() {
		return nil
	}
	return outlet
}

// Behind implements seam.Fronted.
func (x exchange) Behind() http.ResponseWriter {
	if own := unsafe.Add(unsafe.Pointer(x.c), outletOffset); outletOffset >= 0 && isAt(x.c.Writer, own) {
		return *(*http.ResponseWriter)(own)
	}
	return nil
}

// isAt reports whether w is a pointer to address. It reads the interface's second word, as reflect
// would at ten times the cost.
func isAt(w gin.ResponseWriter, address unsafe.Pointer) bool {
	return (*[2]unsafe.Pointer)(unsafe.Pointer(&w))[1] == address
}

func (x exchange) field(name string) reflect.Value {
	return reflect.ValueOf(x.c).Elem().FieldByName(name)
}

// annotationCode is the function behind every handler that Route returns.
var annotationCode = reflect.ValueOf(annotation{}.route).Pointer()

func (x exchange) Rest() seam.Rest {
	handlers, index := x.field("handlers"), x.field("index")
	if handlers.Kind() != reflect.Slice || !index.CanInt() {
		return seam.Unknown
	}
	next := int(index.Int()) + 1
	for i := next; i < handlers.Len(); i++ {
		if handlers.Index(i).Pointer() == annotationCode {
			return seam.Annotated
		}
	}
	if next == handlers.Len()-1 { // other middleware could call an annotation itself
		return seam.HandlerOnly
	}
	return seam.Unknown
}

func (x exchange) Router() http.Handler {
	// A request context that derives from the gin.Context would be recycled under the refresh.
	engine := x.field("engine")
	if x.c.Request.Context().Value(gin.ContextKey) != nil || !engine.IsValid() || engine.Type() != reflect.TypeFor[*gin.Engine]() || engine.IsNil() {
		return nil
	}
	return (*gin.Engine)(engine.UnsafePointer())
}
