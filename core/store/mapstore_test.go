package store_test

import (
	"testing"

	"github.com/routecache/routecache/core/store"
	"github.com/routecache/routecache/core/store/storetest"
)

func TestExampleStoreIsAccepted(t *testing.T) {
	storetest.Run(t, func(*testing.T) store.Store { return newMapStore() })
}
