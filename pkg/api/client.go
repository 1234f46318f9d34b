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
)

// ErrNotRunning says that no agent listens on the instance's socket.
var ErrNotRunning = errors.New("no agent is running")

// SocketPath is where an instance's agent listens.
func SocketPath(instance string) string { return filepath.Join(RunDir, instance+".sock") }

// Client reads one agent. It needs root.
type Client struct {
	instance string
	http     http.Client
}

// NewClient returns a client for an instance: HostInstance, or a network namespace's name.
func NewClient(instance string) *Client {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", SocketPath(instance))
	}
	return &Client{instance, http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}}
}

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

func get[T any](ctx context.Context, c *Client, path string) (result T, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://vtepd"+path, nil)
	if err != nil {
		return result, err
	}
	response, err := c.http.Do(request)
	switch {
	case errors.Is(err, os.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED):
		return result, fmt.Errorf("instance %s: %w", c.instance, ErrNotRunning)
	case errors.Is(err, os.ErrPermission):
		return result, fmt.Errorf("%s: %w: run as root", SocketPath(c.instance), os.ErrPermission)
	case err != nil:
		return result, fmt.Errorf("instance %s: the agent does not answer: %w", c.instance, errors.Unwrap(err))
	}
	defer response.Body.Close()

	if response.StatusCode != http.StatusOK {
		text, _ := io.ReadAll(response.Body)
		return result, fmt.Errorf("instance %s: %s", c.instance, bytes.TrimSpace(text))
	}
	if err := json.NewDecoder(response.Body).Decode(&result); err != nil {
		return result, fmt.Errorf("instance %s: read the agent's answer: %w", c.instance, err)
	}
	return result, nil
}
