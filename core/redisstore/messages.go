package redisstore

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core/store"
)

const (
	// maxQueued is how many messages may wait to be sent.
	maxQueued = 4096
	// quietLimit is how long a subscription may be silent before it is pinged, and then given up.
	quietLimit = 2 * time.Second
	// linger is the least time between two batches of messages, each of which costs Redis a call.
	linger = 5 * time.Millisecond
	// deniedPause is the time between attempts at a channel that the user may not use.
	deniedPause = 30 * time.Second
)

// A message on the events channel is "epoch seq sender payload", where the first two are the
// sender's last reading of the clock. An empty payload says that the sender has lost messages.

// outbox holds the messages that have yet to be sent.
type outbox struct {
	mu      sync.Mutex
	queue   []string
	lost    bool
	sending bool
}

// Publish implements store.Fleet.
func (c *conn) Publish(message []byte) {
	o := &c.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.queue) < maxQueued {
		o.queue = append(o.queue, string(message))
	} else {
		o.lost = true
	}
	if !o.sending {
		o.sending = true
		c.spawn(c.send)
	}
}

// send empties the outbox.
func (c *conn) send() {
	for o := &c.outbox; ; {
		// A message must not arrive before the invalidation that it tells of.
		for c.health.suspect.Load() {
			if !c.pause(retryPause) {
				return
			}
		}
		o.mu.Lock()
		batch := o.queue
		if o.lost {
			batch = append(batch, "")
		}
		o.queue, o.lost, o.sending = nil, false, len(batch) > 0
		o.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		if err := c.publishAll(batch); err != nil {
			waited := c.pause(c.pauseAfter(err))
			o.mu.Lock()
			if o.lost = true; redis.IsPermissionError(err) {
				o.queue = nil // too late to be news
			}
			o.mu.Unlock()
			if !waited {
				return
			}
		}
		c.pause(linger) // after Close, what is left goes at once
	}
}

// pauseAfter returns how long to leave the channels alone after an error.
func (c *conn) pauseAfter(err error) time.Duration {
	if !redis.IsPermissionError(err) {
		return retryPause
	}
	c.warnOfDenial.Do(func() {
		c.log.Warn("routecache: the Redis user may not use channels, so instances do not hear each other's events",
			slog.String("grant", "+publish +subscribe &"+c.names.prefix+":*"), slog.Any("error", err))
	})
	return deniedPause
}

func (c *conn) publishAll(batch []string) error {
	known := c.history.known.Load()
	head := fmt.Sprintf("%d %d %s ", known.Epoch, known.Seq, c.id)
	_, err := start(c.background, c, toChannel, func(ctx context.Context) ([]redis.Cmder, error) {
		return c.client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
			for _, payload := range batch {
				pipe.Publish(ctx, c.names.events, head+payload)
			}
			return nil
		})
	}).result(c.timeout)
	return err
}

// Listen implements store.Fleet. It returns once the subscription stands, or after the time-out.
func (c *conn) Listen(receive func(message []byte)) {
	live, returned := make(chan struct{}), make(chan struct{})
	defer close(returned)
	denied := c.subscribe(c.names.events, func() {
		select {
		case live <- struct{}{}:
		case <-returned: // so there was a time without a subscription
			receive(nil)
		}
	}, func(stamp store.Stamp, rest string) {
		sender, payload, _ := strings.Cut(rest, " ")
		if sender == c.id {
			return
		}
		c.near.reach(stamp) // a subscriber may read the cache at once
		if payload == "" {
			receive(nil)
		} else {
			receive([]byte(payload))
		}
	})
	select {
	case <-live:
	case <-denied:
	case <-time.After(c.timeout):
	}
}

// subscribe hears a channel until Close. It calls begun each time that a subscription stands anew.
// The channel that it returns is closed once Redis has refused one.
func (c *conn) subscribe(channel string, begun func(), heard func(stamp store.Stamp, rest string)) (denied <-chan struct{}) {
	refused, deny := context.WithCancel(c.background)
	c.spawn(func() {
		for again := true; again; {
			err := c.hear(channel, begun, heard)
			if redis.IsPermissionError(err) {
				deny()
			}
			again = c.pause(c.pauseAfter(err))
		}
	})
	return refused.Done()
}

// hear serves one connection until it breaks. go-redis would reconnect by itself, but not say so.
func (c *conn) hear(channel string, begun func(), heard func(stamp store.Stamp, rest string)) error {
	ctx, cancel := context.WithCancelCause(c.background)
	defer cancel(nil)
	sub := c.client.Subscribe(ctx)
	// While sub connects to a stalled server, all its methods block. So they run on goroutines that
	// Close does not wait for.
	context.AfterFunc(ctx, func() { _ = sub.Close() })
	replies := make(chan any)
	go func() {
		err := sub.Subscribe(ctx, channel)
		defer func() { cancel(err) }()
		for pinged := false; err == nil; {
			var reply any
			reply, err = sub.ReceiveTimeout(ctx, quietLimit)
			if pinged = !pinged && errors.Is(err, os.ErrDeadlineExceeded); pinged {
				err = sub.Ping(ctx)
			}
			select {
			case replies <- reply:
			case <-ctx.Done():
				return
			}
		}
	}()

	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case reply := <-replies:
			switch reply := reply.(type) {
			case *redis.Subscription:
				begun()
			case *redis.Message:
				heard(cutStamp(reply.Payload))
			}
		}
	}
}

func cutStamp(message string) (stamp store.Stamp, rest string) {
	epoch, rest, _ := strings.Cut(message, " ")
	seq, rest, _ := strings.Cut(rest, " ")
	stamp.Epoch, _ = strconv.ParseUint(epoch, 10, 64)
	stamp.Seq, _ = strconv.ParseUint(seq, 10, 64)
	return stamp, rest
}
