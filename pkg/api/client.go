package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"syscall"
)

const (
	// RunDir holds the agents' sockets.
	RunDir = "/run/vtepd"
	// HostInstance is the name of an agent that was started without --netns.
	HostInstance = "host"
)

// The API's paths. Each answers GET with the type that the client's method of that name returns.
const (
	PathStatus    = "/v1/status"
	PathVNIs      = "/v1/vnis"
	PathPorts     = "/v1/ports"
	PathVTEPs     = "/v1/vteps"
	PathFDB       = "/v1/fdb"
	PathNeighbors = "/v1/neighbors"
	PathRoutes    = "/v1/routes"
	PathStats     = "/v1/stats"

	PathBindings       = "/v1/bindings"
	PathFlood          = "/v1/flood"
	PathAdvertisedMACs = "/v1/advertised-macs"
	PathFlows          = "/v1/flows"

	PathAdvertisedRoutes = "/v1/advertised-routes"
	PathLearnedRoutes    = "/v1/learned-routes"
	PathVRFs             = "/v1/vrfs"

	PathMonitor = "/v1/monitor"
)

// These paths answer POST.
const (
	PathTrace  = "/v1/trace"
	PathPing   = "/v1/ping"
	PathPause  = "/v1/pause"
	PathResume = "/v1/resume"
)

// ErrNotRunning says that no agent listens on the instance's socket.
var ErrNotRunning = errors.New("no agent is running")

// ErrNoAnswer says that the agent has a socket, but is frozen or has just ended.
var ErrNoAnswer = errors.New("the agent does not answer")

// SocketPath is where an instance's agent listens.
func SocketPath(instance string) string { return filepath.Join(RunDir, instance+".sock") }

// Client talks to one agent. It needs root.
type Client struct {
	instance string
	http     *http.Client
	query    url.Values
}

// NewClient returns a client for an instance: HostInstance, or a network namespace's name.
func NewClient(instance string) *Client {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", SocketPath(instance))
	}
	return &Client{instance: instance, http: &http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}}
}

// Where returns a client whose tables hold only the rows that match.
func (c *Client) Where(filter Filter) *Client { return &Client{c.instance, c.http, filter.Query()} }

// Status returns the agent's state.
func (c *Client) Status(ctx context.Context) (Status, error) { return get[Status](ctx, c, PathStatus) }

// VNIs lists the broadcast domains.
func (c *Client) VNIs(ctx context.Context) ([]VNI, error) { return get[[]VNI](ctx, c, PathVNIs) }

// Ports lists the uplinks and the workloads' ports.
func (c *Client) Ports(ctx context.Context) ([]Port, error) { return get[[]Port](ctx, c, PathPorts) }

// VTEPs lists the remote VTEPs in the maps.
func (c *Client) VTEPs(ctx context.Context) ([]VTEP, error) { return get[[]VTEP](ctx, c, PathVTEPs) }

// FDB lists the MACs in the maps.
func (c *Client) FDB(ctx context.Context) ([]FDBEntry, error) {
	return get[[]FDBEntry](ctx, c, PathFDB)
}

// Neighbors lists the neighbours in the maps.
func (c *Client) Neighbors(ctx context.Context) ([]Neighbor, error) {
	return get[[]Neighbor](ctx, c, PathNeighbors)
}

// Routes lists the routes in the maps.
func (c *Client) Routes(ctx context.Context) ([]Route, error) {
	return get[[]Route](ctx, c, PathRoutes)
}

// Stats returns the counters.
func (c *Client) Stats(ctx context.Context) (Stats, error) { return get[Stats](ctx, c, PathStats) }

// Bindings lists the remote VTEPs of each VNI.
func (c *Client) Bindings(ctx context.Context) ([]Binding, error) {
	return get[[]Binding](ctx, c, PathBindings)
}

// AdvertisedRoutes lists the prefixes that the declared routers advertise.
func (c *Client) AdvertisedRoutes(ctx context.Context) ([]AdvertisedRoute, error) {
	return get[[]AdvertisedRoute](ctx, c, PathAdvertisedRoutes)
}

// LearnedRoutes lists the routes that the declared routers have learned.
func (c *Client) LearnedRoutes(ctx context.Context) ([]LearnedRoute, error) {
	return get[[]LearnedRoute](ctx, c, PathLearnedRoutes)
}

// VRFs lists the routing tables.
func (c *Client) VRFs(ctx context.Context) ([]RouterVRF, error) {
	return get[[]RouterVRF](ctx, c, PathVRFs)
}

// Flood lists each switch's flood group.
func (c *Client) Flood(ctx context.Context) ([]FloodGroup, error) {
	return get[[]FloodGroup](ctx, c, PathFlood)
}

// AdvertisedMACs lists the addresses of the declared ports that are on this host.
func (c *Client) AdvertisedMACs(ctx context.Context) ([]AdvertisedMAC, error) {
	return get[[]AdvertisedMAC](ctx, c, PathAdvertisedMACs)
}

// Flows reads the flows from OVS. It fails unless OVS is the fallback.
func (c *Client) Flows(ctx context.Context) ([]Flow, error) { return get[[]Flow](ctx, c, PathFlows) }

// Pause hands all traffic to the fallback until Resume, even if the agent restarts meanwhile.
func (c *Client) Pause(ctx context.Context) (Status, error) {
	return ask[Status](ctx, c, http.MethodPost, PathPause, nil)
}

// Resume lets the fast path forward again.
func (c *Client) Resume(ctx context.Context) (Status, error) {
	return ask[Status](ctx, c, http.MethodPost, PathResume, nil)
}

// Trace runs the programs on a packet that is neither sent nor counted.
func (c *Client) Trace(ctx context.Context, probe Probe) (Trace, error) {
	body, err := json.Marshal(probe)
	if err != nil {
		return Trace{}, err
	}
	return ask[Trace](ctx, c, http.MethodPost, PathTrace, body)
}

// Verdicts is a running monitor.
type Verdicts struct {
	body    io.Closer
	decoder *json.Decoder
}

// Monitor returns once the programs report. They do so until Close, or the end of the context.
func (c *Client) Monitor(ctx context.Context, monitor Monitor) (*Verdicts, error) {
	c = c.Where(monitor.Filter)
	c.query.Set("rate", fmt.Sprint(monitor.Rate))
	c.query.Set("capture", fmt.Sprint(monitor.Capture))
	body, err := c.open(ctx, http.MethodGet, PathMonitor, nil)
	if err != nil {
		return nil, err
	}
	return &Verdicts{body, json.NewDecoder(body)}, nil
}

// Next waits for a verdict.
func (v *Verdicts) Next() (verdict Verdict, err error) {
	err = v.decoder.Decode(&verdict)
	return verdict, err
}

// Close ends the monitor.
func (v *Verdicts) Close() error { return v.body.Close() }

func get[T any](ctx context.Context, c *Client, path string) (T, error) {
	return ask[T](ctx, c, http.MethodGet, path, nil)
}

func ask[T any](ctx context.Context, c *Client, method, path string, question []byte) (result T, err error) {
	body, err := c.open(ctx, method, path, question)
	if err != nil {
		return result, err
	}
	defer body.Close()
	if err := json.NewDecoder(body).Decode(&result); err != nil {
		return result, fmt.Errorf("instance %s: read the agent's answer: %w", c.instance, err)
	}
	return result, nil
}

func (c *Client) open(ctx context.Context, method, path string, question []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://vtepd"+path+"?"+c.query.Encode(), bytes.NewReader(question))
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	switch {
	case errors.Is(err, os.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("instance %s: %w", c.instance, ErrNotRunning)
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("%s: %w: run as root", SocketPath(c.instance), os.ErrPermission)
	case err != nil:
		return nil, fmt.Errorf("instance %s: %w: %w", c.instance, ErrNoAnswer, errors.Unwrap(err))
	case response.StatusCode != http.StatusOK:
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		return nil, fmt.Errorf("instance %s: %s", c.instance, bytes.TrimSpace(text))
	}
	return response.Body, nil
}
