package watch

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
)

// Arrival is a packet at a device.
type Arrival struct {
	Device   model.IfIndex
	VLAN     model.VLAN
	OnUplink bool
	Packet   []byte
}

// skbContext is the start of struct __sk_buff.
type skbContext struct {
	_       [10]uint32
	Ifindex uint32
	_       uint32
	Nonce   uint64
}

// xdpContext is struct xdp_md.
type xdpContext struct{ Data, DataEnd, DataMeta, Ifindex, _, _ uint32 }

const (
	nonceLen = 8
	// More than any outer headers.
	growth = 256
)

// Trace runs the attached program of one hook on a packet, and returns the packet as it left it.
func (w *Watcher) Trace(a Arrival, hook datapath.CHook) (report Report, output []byte, err error) {
	w.tracing.Lock()
	defer w.tracing.Unlock()
	d, nonce := w.datapath, rand.Uint64()|1
	err = errors.Join(w.countWatcher(+1), d.TraceNonce.Set(nonce), d.TraceVlan.Set(uint16(a.VLAN)))
	if err == nil {
		output, err = w.run(a, hook, nonce)
	}
	if err := errors.Join(err, d.TraceNonce.Set(uint64(0)), w.countWatcher(-1)); err != nil {
		return report, nil, err
	}

	var drafts []datapath.CDraft
	err = d.Drafts.Lookup(uint32(datapath.CWatcherWATCHER_TRACE), &drafts)
	for _, draft := range drafts {
		if draft.Report.TimeNs == nonce {
			draft.Report.TimeNs = uint64(datapath.Now())
			return Report{CReport: draft.Report, Packet: a.Packet}, output, nil
		}
	}
	return report, nil, errors.Join(errors.New("the program has left no report"), err)
}

func (w *Watcher) run(a Arrival, hook datapath.CHook, nonce uint64) ([]byte, error) {
	port, uplink, metadata := datapath.PortTC, datapath.UplinkTC, 0
	options := ebpf.RunOptions{Data: a.Packet, Context: skbContext{Ifindex: uint32(a.Device), Nonce: nonce}}
	if hook == datapath.CHookHOOK_XDP {
		port, uplink, metadata = datapath.PortXDP, datapath.UplinkXDP, nonceLen
		options.Data = append(binary.NativeEndian.AppendUint64(nil, nonce), a.Packet...)
		options.Context = xdpContext{Data: nonceLen, DataEnd: uint32(len(options.Data)), Ifindex: uint32(a.Device)}
	}
	name := port
	if a.OnUplink {
		name = uplink
	}
	program, err := w.datapath.Program(name)
	if err != nil {
		return nil, err
	}
	options.DataOut = make([]byte, len(options.Data)+growth)
	if _, err := program.Run(&options); errors.Is(err, unix.EINVAL) && len(a.Packet) > unix.Getpagesize()/2 {
		return nil, fmt.Errorf("this kernel cannot run a program on a made-up packet of %d bytes", len(a.Packet))
	} else if err != nil {
		return nil, fmt.Errorf("run the program: %w", err)
	}
	return options.DataOut[metadata:], nil
}
