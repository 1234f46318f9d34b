// Package ovsdb is a small client of the Open vSwitch database protocol (RFC 7047), with
// conditional monitoring.
package ovsdb

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"
)

// DefaultProbe is how long a connection may be silent before it is tested.
const DefaultProbe = 5 * time.Second

// Endpoint is a database on a server.
type Endpoint struct {
	// Address is unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT.
	Address  string
	Database string
	TLS      *tls.Config
	// Probe is DefaultProbe if zero. A server that does not answer in that time again is given up.
	Probe time.Duration
	// Heartbeat, unless zero, tests a silent connection sooner than Probe does, for Client.Heard.
	Heartbeat time.Duration
}

// message is a JSON-RPC request, notification or response.
type message struct {
	ID     json.RawMessage `json:"id"`
	Method string          `json:"method,omitempty"`
	Params json.RawMessage `json:"params,omitempty"`
	Result json.RawMessage `json:"result,omitempty"`
	Error  json.RawMessage `json:"error,omitempty"`
}

// Client is one connection. It is safe for concurrent use.
type Client struct {
	database string
	conn     net.Conn
	ended    context.Context
	end      context.CancelCauseFunc
	// silent is closed once no more messages will be handled.
	silent chan struct{}

	mutex   sync.Mutex
	lastID  uint64
	waiting map[string]func(message)
	// monitors hear of their updates.
	monitors map[string]func(json.RawMessage) error
	heard    time.Time
}

func (e Endpoint) connect(ctx context.Context) (net.Conn, error) {
	var dialer net.Dialer
	switch scheme, place, _ := strings.Cut(e.Address, ":"); scheme {
	case "unix", "tcp":
		return dialer.DialContext(ctx, scheme, place)
	case "ssl":
		conn, err := (&tls.Dialer{Config: e.TLS}).DialContext(ctx, "tcp", place)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", e.Address, err)
		}
		return conn, nil
	}
	return nil, fmt.Errorf("%q: want unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT", e.Address)
}

// Dial connects. The connection ends with the context, at the latest.
func (e Endpoint) Dial(ctx context.Context) (*Client, error) {
	if e.Probe == 0 {
		e.Probe = DefaultProbe
	}
	dialing, cancel := context.WithTimeout(ctx, e.Probe)
	defer cancel()
	conn, err := e.connect(dialing)
	if err != nil {
		return nil, err
	}
	c := &Client{database: e.Database, conn: conn, silent: make(chan struct{}), waiting: map[string]func(message){}, monitors: map[string]func(json.RawMessage) error{}}
	c.ended, c.end = context.WithCancelCause(ctx)
	context.AfterFunc(c.ended, func() { conn.Close() })
	go func() {
		defer close(c.silent)
		c.end(fmt.Errorf("lost the connection to %s: %w", e.Address, c.receive(prober{c, min(cmp.Or(e.Heartbeat, e.Probe), e.Probe), 2 * e.Probe})))
	}()
	return c, nil
}

// Close ends the connection, and returns once no more messages will be handled.
func (c *Client) Close() {
	c.end(net.ErrClosed)
	<-c.silent
}

// Ended is done when the connection is, with the cause.
func (c *Client) Ended() context.Context { return c.ended }

// Heard returns when the client last finished with a message from the server.
func (c *Client) Heard() time.Time {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.heard
}

// prober reads from the server, and sends an echo request when it has been silent.
type prober struct {
	*Client
	interval, patience time.Duration
}

func (p prober) Read(into []byte) (int, error) {
	echo := time.AfterFunc(p.interval, func() { p.send(message{ID: encode("probe"), Method: "echo", Params: tuple()}) })
	defer echo.Stop()
	if err := p.conn.SetReadDeadline(time.Now().Add(p.patience)); err != nil {
		return 0, err
	}
	return p.conn.Read(into)
}

func (c *Client) send(m message) {
	if _, err := c.conn.Write(encode(m)); err != nil {
		c.end(err)
	}
}

// receive handles messages in their order, so a monitor's first answer precedes its updates.
func (c *Client) receive(from prober) error {
	for decoder := json.NewDecoder(from); ; {
		var m message
		err := decoder.Decode(&m)
		if err == nil {
			err = c.handle(m)
		}
		if err != nil {
			return err
		}
		c.mutex.Lock()
		c.heard = time.Now()
		c.mutex.Unlock()
	}
}

func (c *Client) handle(m message) error {
	var params [2]json.RawMessage
	if m.Method == "update2" {
		if err := json.Unmarshal(m.Params, &params); err != nil {
			return err
		}
	}
	c.mutex.Lock()
	update, answer := c.monitors[string(params[0])], c.waiting[string(m.ID)]
	c.mutex.Unlock()
	switch {
	case m.Method == "echo":
		go c.send(message{ID: m.ID, Result: m.Params})
	case update != nil:
		return update(params[1])
	case m.Method != "":
		return errors.New("the server sent " + m.Method)
	case answer != nil:
		answer(m)
	}
	return nil
}

// call hands the result to `take` before any later message is handled.
func (c *Client) call(method string, params json.RawMessage, take func(json.RawMessage) error) error {
	done := make(chan error, 1)
	c.mutex.Lock()
	c.lastID++
	id := encode(c.lastID)
	c.waiting[string(id)] = func(m message) {
		c.mutex.Lock()
		delete(c.waiting, string(id))
		c.mutex.Unlock()
		if len(m.Error) > 0 && string(m.Error) != "null" {
			done <- fmt.Errorf("%s: %s", method, m.Error)
		} else {
			done <- take(m.Result)
		}
	}
	c.mutex.Unlock()

	c.send(message{ID: id, Method: method, Params: params})
	select {
	case err := <-done:
		return err
	case <-c.ended.Done():
		return context.Cause(c.ended)
	}
}

// Transact runs operations atomically, and returns the rows that each selected.
func (c *Client) Transact(operations ...Operation) (selected [][]Row, err error) {
	params := []json.RawMessage{encode(c.database)}
	for _, operation := range operations {
		params = append(params, encode(operation))
	}
	var results []struct {
		Error, Details string
		Rows           []Row
	}
	if err := c.call("transact", tuple(params...), func(data json.RawMessage) error { return json.Unmarshal(data, &results) }); err != nil {
		return nil, err
	}
	for _, result := range results {
		if result.Error != "" {
			return nil, errors.New(strings.TrimSuffix(result.Error+": "+result.Details, ": "))
		}
		selected = append(selected, result.Rows)
	}
	if len(selected) != len(operations) {
		return nil, fmt.Errorf("%d results for %d operations", len(selected), len(operations))
	}
	return selected, nil
}
