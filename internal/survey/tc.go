package survey

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// Values that x/sys/unix lacks.
const (
	sizeofTCHeader = 20
	tcaKind        = 1
	tcaOptions     = 2
	tcaBPFName     = 7
	tcaFQMaxRate   = 7

	sharedBlock   model.IfIndex = math.MaxUint32
	parentIngress               = 0xfffffff1
	blockIngress                = 0xfffffff2
	blockEgress                 = 0xfffffff3
)

// tcFacts are the policies on a device's way in, and on its way out.
type tcFacts struct{ filter, shaper model.Decline }

type qdiscFacts struct {
	hasIngress, hasEgress, queues bool
	// classifier is the handle of a plain queue that can have filters of its own.
	classifier uint32
	// shaper is the kind of a qdisc that may hold packets back.
	shaper string
}

func readQdiscs(socket *nlwire.Socket) (map[model.IfIndex]qdiscFacts, error) {
	qdiscs := map[model.IfIndex]qdiscFacts{}
	err := socket.Request(unix.RTM_GETQDISC, unix.NLM_F_DUMP, nlwire.Header(unix.AF_UNSPEC, sizeofTCHeader), func(m nlwire.Message) error {
		noteQdisc(qdiscs, m.Body)
		return nil
	})
	if err != nil && !errors.Is(err, unix.EOPNOTSUPP) {
		return nil, fmt.Errorf("read the qdiscs: %w", err)
	}
	return qdiscs, nil
}

func noteQdisc(qdiscs map[model.IfIndex]qdiscFacts, body nlwire.Payload) {
	device, attributes := body.From(4).IfIndex(), body.From(sizeofTCHeader)
	isDefault, kind := body.From(8).U32() == 0, attributes.Attribute(tcaKind).Text()
	facts, isIngress := qdiscs[device], body.From(12).U32() == parentIngress
	facts.queues = facts.queues || !isIngress && kind != "noqueue"
	switch {
	case isIngress:
		facts.hasIngress, facts.hasEgress = true, kind == "clsact"
	case isDefault || slices.Contains([]string{"noqueue", "mq", "pfifo_fast", "pfifo", "bfifo"}, kind):
	case kind == "fq_codel":
		facts.classifier = body.From(8).U32()
	case kind == "fq" && attributes.Attribute(tcaOptions).Attribute(tcaFQMaxRate).U32() == math.MaxUint32:
	case facts.shaper == "":
		facts.shaper = kind
	}
	if facts != (qdiscFacts{}) {
		qdiscs[device] = facts
	}
}

func readFilters(socket *nlwire.Socket, device model.IfIndex, qdiscs qdiscFacts) (facts tcFacts, err error) {
	if qdiscs.hasIngress {
		facts.filter, err = firstFilter(socket, device, blockIngress, "ingress")
	}
	if qdiscs.shaper != "" {
		facts.shaper = model.Decline{Reason: model.ReasonShaper, Detail: "qdisc " + qdiscs.shaper}
	} else if qdiscs.hasEgress && err == nil {
		facts.shaper, err = firstFilter(socket, device, blockEgress, "egress")
	}
	if qdiscs.classifier != 0 && facts.shaper.Reason == model.ReasonNone && err == nil {
		facts.shaper, err = firstFilter(socket, device, qdiscs.classifier, "fq_codel")
	}
	return facts, err
}

func firstFilter(socket *nlwire.Socket, device model.IfIndex, parent uint32, side string) (found model.Decline, err error) {
	request := nlwire.DeviceHeader(device, sizeofTCHeader)
	binary.NativeEndian.PutUint32(request[12:], parent)
	err = socket.Request(unix.RTM_GETTFILTER, unix.NLM_F_DUMP, request, func(m nlwire.Message) error {
		attributes := m.Body.From(sizeofTCHeader)
		kind := attributes.Attribute(tcaKind).Text()
		own := kind == "bpf" && attributes.Attribute(tcaOptions).Attribute(tcaBPFName).Text() == datapath.ProgramPrefix
		// Without a handle the message stands for a priority, and its filters follow.
		if m.Body.From(8).U32() != 0 && !own && found.Reason == model.ReasonNone {
			found = model.Decline{Reason: model.ReasonTCFilter, Detail: kind + " filter on " + side}
		}
		return nil
	})
	return found, err
}
