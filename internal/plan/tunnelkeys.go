package plan

import (
	"hash/crc32"
	"net/netip"

	"github.com/vtepd/vtepd/internal/model"
)

type exitKey struct {
	vni  model.VNI
	exit model.Exit
}

// tunnelKeys numbers each VNI's peers. A key is a hash of the VTEP's address, so that a restarted
// agent finds the same keys in the flows that OVS has learned.
type tunnelKeys struct {
	keys  map[peerKey]model.Exit
	vteps map[exitKey]netip.Addr
}

func newTunnelKeys() tunnelKeys {
	return tunnelKeys{map[peerKey]model.Exit{}, map[exitKey]netip.Addr{}}
}

// FirstTunnelKey is a VTEP's key in every VNI, unless another has the same there.
func FirstTunnelKey(vtep netip.Addr) model.Exit {
	return model.RemoteExit | model.Exit(crc32.ChecksumIEEE(vtep.AsSlice()))
}

// hold returns a peer's key, or frees it and returns 0.
func (t tunnelKeys) hold(peer peerKey, wanted bool) model.Exit {
	key, held := t.keys[peer]
	if !wanted {
		delete(t.keys, peer)
		delete(t.vteps, exitKey{peer.vni, key})
		return 0
	}
	for candidate := FirstTunnelKey(peer.vtep); !held; candidate++ {
		key = model.RemoteExit | candidate
		held = !t.vteps[exitKey{peer.vni, key}].IsValid()
	}
	t.keys[peer], t.vteps[exitKey{peer.vni, key}] = key, peer.vtep
	return key
}
