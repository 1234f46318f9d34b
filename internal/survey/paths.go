package survey

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

const lookupsPerPass = 64

// lookUpPaths returns the paths that have changed. A zero one is no longer known.
func (s *Survey) lookUpPaths(queue map[netip.Addr]bool) map[netip.Addr]model.PathToVTEP {
	changed := map[netip.Addr]model.PathToVTEP{}
	for vtep, wanted := range queue {
		if !wanted {
			s.paths.forget(vtep)
			delete(queue, vtep)
			changed[vtep] = model.PathToVTEP{}
		}
	}
	for _, vtep := range s.paths.next(lookupsPerPass) {
		queue[vtep] = true
	}
	for vtep := range queue {
		if path := lookUpPath(s.route, vtep); s.paths.record(vtep, path) {
			changed[vtep] = path
		}
	}
	return changed
}

func lookUpPath(socket *nlwire.Socket, vtep netip.Addr) (path model.PathToVTEP) {
	request := nlwire.Header(unix.AF_INET, unix.SizeofRtMsg)
	if vtep.Is6() {
		request[0] = unix.AF_INET6
	}
	request[1] = uint8(vtep.BitLen())
	// It fails if there is no route, which the mirror knows too.
	_ = socket.Request(unix.RTM_GETROUTE, unix.NLM_F_ACK, request.With(unix.RTA_DST, vtep.AsSlice()), func(m nlwire.Message) error {
		attributes := m.Body.From(unix.SizeofRtMsg)
		path.MTU = attributes.Attribute(unix.RTA_METRICS).Attribute(unix.RTAX_MTU).U32()
		path.Source = attributes.Attribute(unix.RTA_PREFSRC).Addr()
		return nil
	})
	return path
}
