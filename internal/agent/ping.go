package agent

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/vtepd/vtepd/internal/ping"
	"github.com/vtepd/vtepd/pkg/api"
)

func (a *agent) ping(r *http.Request) (api.Echo, error) {
	var request api.Ping
	if err := readQuestion(r, &request); err != nil {
		return api.Echo{}, err
	}
	switch request.Address = request.Address.Unmap(); {
	case a.owner == nil:
		return api.Echo{}, badRequest{errors.New("only the routers of a config file can ping, and this agent has none")}
	case a.owner.ovs == nil:
		return api.Echo{}, badRequest{errors.New("with Linux bridges the kernel routes, so use `ping -I VRF`; see `vtepd show vrfs`")}
	case !request.Address.IsGlobalUnicast() || request.Address.Zone() != "":
		return api.Echo{}, badRequest{fmt.Errorf("%s is no address that a router sends to", request.Address)}
	case request.Timeout <= 0 || request.Timeout > api.MaxPingTimeout:
		return api.Echo{}, badRequest{fmt.Errorf("want a timeout of up to %s", api.MaxPingTimeout)}
	}
	var unfit error
	sender, err := inLoop(r.Context(), a, func() (sender ping.Sender) {
		sender.Responder, sender.Port, unfit = a.declared.PingFrom(request.Router, request.Address)
		return sender
	})
	if err != nil {
		return api.Echo{}, err
	}
	if unfit != nil {
		return api.Echo{}, badRequest{unfit}
	}
	return sender.Ping(r.Context(), request)
}
