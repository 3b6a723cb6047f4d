package redistest

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
)

// Patience bounds a wait for something that a real server does in its own time.
const Patience = time.Minute

// Await asks until done returns true.
func Await(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Client returns a client of the server that lives as long as the test.
func (s *Server) Client(t testing.TB) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: s.Addr, ReadTimeout: Patience})
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// StartCluster starts a Cluster of three masters.
func StartCluster(t testing.TB) (nodes []*Server, addrs []string) {
	t.Helper()
	return StartShards(t, 3)
}

// StartShards starts a Cluster of any number of masters.
func StartShards(t testing.TB, size int) (nodes []*Server, addrs []string) {
	t.Helper()
	const slots = 16384
	ctx := context.Background()
	var clients []*redis.Client
	for i := range size {
		node, bus := startNode(t)
		nodes, addrs, clients = append(nodes, node), append(addrs, node.Addr), append(clients, node.Client(t))
		require.NoError(t, clients[i].Do(ctx, "CLUSTER", "ADDSLOTSRANGE", i*slots/size, (i+1)*slots/size-1).Err())
		for _, earlier := range clients[:i] {
			require.NoError(t, earlier.Do(ctx, "CLUSTER", "MEET", "127.0.0.1", node.Port(), bus).Err())
		}
	}
	for _, client := range clients {
		Await(t, "the Cluster has formed", func() bool {
			info := client.ClusterInfo(ctx).Val()
			return strings.Contains(info, "cluster_state:ok") && strings.Contains(info, "cluster_slots_ok:16384")
		})
	}
	return nodes, addrs
}

// startNode starts a server for a Cluster, and returns the port of its bus too.
func startNode(t testing.TB) (node *Server, bus string) {
	t.Helper()
	Need(t)
	var err error
	for range launchAttempts { // another process may take the bus's port first
		var addr string
		addr, err = FreeAddr()
		require.NoError(t, err)
		bus = port(addr)
		if node, err = Launch("--cluster-enabled", "yes", "--cluster-port", bus, "--cluster-require-full-coverage", "no"); err == nil {
			break
		}
	}
	require.NoError(t, err)
	t.Cleanup(node.Close)
	return node, bus
}

// StartPair starts a master and its replica.
func StartPair(t testing.TB) (master, replica *Server) {
	t.Helper()
	master, replica = Start(t, "--repl-diskless-sync-delay", "0"), Start(t, "--repl-diskless-sync-delay", "0")
	replica.Follow(t, master)
	return master, replica
}

// Follow makes the server a replica of another, and returns once it is in step.
func (s *Server) Follow(t testing.TB, master *Server) {
	t.Helper()
	client := s.Client(t)
	require.NoError(t, client.Do(context.Background(), "REPLICAOF", "127.0.0.1", master.Port()).Err())
	Await(t, "the replica is in step", func() bool {
		return strings.Contains(client.Info(context.Background(), "replication").Val(), "master_link_status:up")
	})
}

// SwitchOver promotes a replica and moves a link to it. The former master keeps its connections, and
// becomes a replica that lags for good.
func SwitchOver(t testing.TB, link *Link, master, replica *Server) {
	t.Helper()
	ctx, former := context.Background(), master.Client(t)
	require.NoError(t, former.Do(ctx, "CONFIG", "SET", "masterauth", "wrong").Err())
	require.NoError(t, former.Do(ctx, "REPLICAOF", "127.0.0.1", replica.Port()).Err())
	require.NoError(t, replica.Client(t).Do(ctx, "REPLICAOF", "NO", "ONE").Err())
	link.Move(replica)
}

// MasterName is the name under which StartSentinel's master is watched.
const MasterName = "main"

// StartSentinel starts a master, its replica and a Sentinel that is ready to promote the replica.
func StartSentinel(t testing.TB) (master, replica, sentinel *Server) {
	t.Helper()
	ctx := context.Background()
	master, replica = StartPair(t)
	sentinel = Start(t, "--sentinel")
	watcher := redis.NewSentinelClient(&redis.Options{Addr: sentinel.Addr, ReadTimeout: Patience})
	defer func() { _ = watcher.Close() }()
	require.NoError(t, watcher.Monitor(ctx, MasterName, "127.0.0.1", master.Port(), "1").Err())
	require.NoError(t, watcher.Set(ctx, MasterName, "down-after-milliseconds", "2000").Err())
	require.NoError(t, watcher.Set(ctx, MasterName, "failover-timeout", "5000").Err())
	Await(t, "the Sentinel knows the replica", func() bool {
		replicas := watcher.Replicas(ctx, MasterName).Val()
		return len(replicas) == 1 && replicas[0]["master-link-status"] == "ok"
	})
	return master, replica, sentinel
}
