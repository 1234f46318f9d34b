package api

import (
	"context"
	"encoding/json"
	"net/http"
	"net/netip"
	"time"
)

// MaxPingTimeout is the longest wait for one answer.
const MaxPingTimeout = time.Minute

// Ping is one echo request from a declared router.
type Ping struct {
	Router   string        `json:"router"`
	Address  netip.Addr    `json:"address"`
	Sequence uint16        `json:"sequence"`
	Timeout  time.Duration `json:"timeout_ns"`
	// Resolves repeats the request a few times, as the routers on the way may have to find their neighbours.
	Resolves bool `json:"resolves,omitempty"`
}

// EchoResult says what became of a ping.
type EchoResult string

// The results.
const (
	EchoReplied      EchoResult = "reply"
	EchoUnreachable  EchoResult = "unreachable"
	EchoTimeExceeded EchoResult = "time exceeded"
	EchoLost         EchoResult = "no answer"
)

// Echo is the answer to a ping. A lost one has only the first two fields.
type Echo struct {
	Sequence uint16     `json:"sequence"`
	Result   EchoResult `json:"result"`
	From     netip.Addr `json:"from,omitzero"`
	// To is the address that the router has sent from.
	To  netip.Addr    `json:"to,omitzero"`
	TTL uint8         `json:"ttl,omitempty"`
	RTT time.Duration `json:"rtt_ns,omitempty"`
}

// Ping fails unless OVS is the fallback.
func (c *Client) Ping(ctx context.Context, ping Ping) (Echo, error) {
	body, err := json.Marshal(ping)
	if err != nil {
		return Echo{}, err
	}
	return ask[Echo](ctx, c, http.MethodPost, PathPing, body)
}
