package survey

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
)

const (
	// TCX programs are never announced, so each device is asked once in this time.
	tcxRound = 500 * time.Millisecond
	// The kernel finds a device on one of this many chains.
	deviceChains = 256
)

// tcxTurns spreads the devices over the passes of a round.
type tcxTurns struct {
	order []model.IfIndex
	// last is the device that was asked last, and `at` says when.
	last model.IfIndex
	at   time.Time
}

// byChain keeps a chain in the CPU's cache while its devices are asked.
func byChain(a, b model.IfIndex) int {
	return cmp.Or(cmp.Compare(a%deviceChains, b%deviceChains), cmp.Compare(a, b))
}

func (t *tcxTurns) set(device model.IfIndex, present bool) {
	switch place, found := slices.BinarySearchFunc(t.order, device, byChain); {
	case present && !found:
		t.order = slices.Insert(t.order, place, device)
	case found && !present:
		t.order = slices.Delete(t.order, place, place+1)
	}
}

// due yields the devices whose turn has come.
func (t *tcxTurns) due(now time.Time) iter.Seq[model.IfIndex] {
	return func(yield func(model.IfIndex) bool) {
		share := time.Duration(len(t.order)) * min(now.Sub(t.at), tcxRound)
		place, found := slices.BinarySearchFunc(t.order, t.last, byChain)
		if t.at = now; found {
			place++
		}
		for n := range int((share + tcxRound - 1) / tcxRound) {
			if t.last = t.order[(place+n)%len(t.order)]; !yield(t.last) {
				return
			}
		}
	}
}

func readTCX(device model.IfIndex, own []ebpf.ProgramID) tcFacts {
	return tcFacts{foreignTCX(device, ebpf.AttachTCXIngress, "ingress", own), foreignTCX(device, ebpf.AttachTCXEgress, "egress", own)}
}

func foreignTCX(device model.IfIndex, hook ebpf.AttachType, side string, own []ebpf.ProgramID) model.Decline {
	attached, err := link.QueryPrograms(link.QueryOptions{Target: int(device), Attach: hook})
	// A program was added between the two steps of the query.
	if errors.Is(err, unix.ENOSPC) {
		return model.Decline{Reason: model.ReasonResyncing}
	}
	if err != nil {
		// The kernel has no TCX, or the device has gone.
		return model.Decline{}
	}
	for _, program := range attached.Programs {
		if program.ID != 0 && !slices.Contains(own, program.ID) {
			return model.Decline{Reason: model.ReasonTCFilter, Detail: fmt.Sprintf("BPF program %d on %s", program.ID, side)}
		}
	}
	return model.Decline{}
}
