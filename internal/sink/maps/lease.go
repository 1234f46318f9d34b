package maps

import (
	"fmt"

	"github.com/cilium/ebpf"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
)

const prefixLengths = 128 + 1

// lease tells the programs how far to trust the maps: until when, and which routes.
type lease struct {
	bpf     *ebpf.Map
	expires datapath.Instant
	// generation voids the programs' cached decisions when it changes.
	generation uint32
	// missing counts the routes that did not fit, by prefix length. Only a shorter route can cover
	// one of them, so the programs decline those and use the rest.
	missing       model.PerFamily[[prefixLengths]int]
	missingGuards int
	fallback      model.Fallback
}

func longestPresent(counts *[prefixLengths]int) uint8 {
	length := uint8(prefixLengths - 1)
	for length > 0 && counts[length] == 0 {
		length--
	}
	return length
}

func (l *lease) write() error {
	err := l.bpf.Put(uint32(0), &datapath.CLease{
		ExpiresNs:              uint64(l.expires),
		Generation:             l.generation,
		ShortestTrustedPrefix4: longestPresent(&l.missing.V4),
		ShortestTrustedPrefix6: longestPresent(&l.missing.V6),
		GuardsMissing:          l.missingGuards > 0,
		Fallback:               datapath.CFallback(l.fallback),
	})
	if err != nil {
		return fmt.Errorf("write the lease: %w", err)
	}
	return nil
}

func (l *lease) countMissing(family model.Family, matchBits uint32, delta int) error {
	count := &l.missing.For(family)[matchBits-datapath.VRFBits]
	*count += delta
	if *count != max(delta, 0) {
		return nil
	}
	return l.write()
}

func (l *lease) countMissingGuard(delta int) error {
	l.missingGuards += delta
	return nil
}

// Renew lets the programs forward until a time.
func (s *Sink) Renew(until datapath.Instant) error {
	s.lease.expires = until
	return s.lease.write()
}

// Revoke hands all traffic to the fallback at once.
func (s *Sink) Revoke() error { return s.Renew(0) }

// Expires returns the end of the lease.
func (s *Sink) Expires() datapath.Instant { return s.lease.expires }
