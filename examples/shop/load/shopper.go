package main

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"time"
)

// shopper is one client, with its own connection and cookie. It makes one request at a time.
type shopper struct {
	addr   string
	plan   plan
	truth  *oracle
	tally  *tally
	random *rand.Rand
	client *http.Client

	cookie *http.Cookie
	id     string
	cart   map[int64]int64 // quantities by product id
}

func newShopper(number int, addr string, p plan, truth *oracle, t *tally) *shopper {
	return &shopper{
		addr: addr, plan: p, truth: truth, tally: t,
		random: rand.New(rand.NewPCG(1, uint64(number))),
		client: &http.Client{Transport: new(http.Transport), Timeout: time.Minute},
		cart:   map[int64]int64{},
	}
}

func (s *shopper) shop(until time.Time) {
	defer s.client.CloseIdleConnections()
	s.send(s.arrive())
	for n := 0; time.Now().Before(until) && (s.plan.requests == 0 || n < s.plan.requests); n++ {
		send := s.send
		if 100*s.random.Float64() < s.plan.disconnects {
			send = s.abandon
		}
		switch roll := 100 * s.random.Float64(); {
		case roll < s.plan.cartChanges:
			s.send(s.changeCart()) // never abandoned, so that the shopper knows what its cart holds
		case roll < s.plan.cartChanges+s.plan.edits:
			send(s.editProduct())
		default:
			send(s.read())
		}
	}
}

// send makes a request, and judges its answer.
func (s *shopper) send(r request) {
	start := time.Now()
	body, err := s.fetch(r)
	took := time.Since(start)
	if err == nil {
		err = r.check(body)
	}
	s.tally.count(r, took, err)
}

func (s *shopper) fetch(r request) ([]byte, error) {
	req, err := s.build(r)
	if err != nil {
		return nil, err
	}
	res, err := s.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	if cookies := res.Cookies(); len(cookies) > 0 {
		s.cookie = cookies[0]
	}
	body, err := io.ReadAll(res.Body)
	if res.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %.80q", res.Status, body)
	}
	return body, err
}

// abandon sends a request on a connection of its own, and hangs up without reading the answer.
func (s *shopper) abandon(r request) {
	req, err := s.build(r)
	if err == nil {
		err = hangUp(req, time.Duration(s.random.Int64N(int64(300*time.Microsecond))))
	}
	if err != nil {
		s.tally.count(r, 0, err)
		return
	}
	s.tally.disconnects.Add(1)
}

func hangUp(req *http.Request, after time.Duration) error {
	conn, err := net.DialTimeout("tcp", req.URL.Host, time.Minute)
	if err != nil {
		return err
	}
	defer conn.Close()
	err = req.Write(conn)
	time.Sleep(after)
	return err
}

func (s *shopper) build(r request) (*http.Request, error) {
	req, err := http.NewRequest(r.method, "http://"+s.addr+r.path, strings.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	if r.body != "" {
		req.Header.Set("Content-Type", "application/json")
	}
	if s.cookie != nil {
		req.AddCookie(s.cookie)
	}
	return req, nil
}
