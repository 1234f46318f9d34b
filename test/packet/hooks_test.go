package packet

import (
	"context"
	"errors"
	"log/slog"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/test/lab"
)

// Before Linux 6.9, XDP on a veth switches GRO on. OVS's userspace datapath drops merged packets.
func TestXDPBesideOVSLeavesGROOff(t *testing.T) {
	d, err := load()
	lab.Check(t, err)
	n := lab.NewNamespace(t, "hooks")
	n.IP("link add port up type veth peer name inside")
	offloads := n.Run("ethtool", "-k", "port")

	var wanted plan.Plan
	wanted.Devices.Set(model.IfIndex(n.Link("port").Index), plan.Device{Name: "port", Role: plan.RolePort, Kind: model.KindVeth, ReadByOVS: true})
	sink, err := hooks.New(d, "/sys/fs/bpf/links", hooks.Preferences{Port: hooks.Auto}, slog.New(slog.DiscardHandler))
	lab.Check(t, err)
	sink.Apply(&wanted, true)
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- n.Try(func() error { sink.Run(ctx); return nil }) }()
	lab.Eventually(t, "the attachment", func() error {
		if _, working := sink.States(); working {
			return errors.New("it is under way")
		}
		return nil
	})
	stop()
	lab.Check(t, <-done)

	states, _ := sink.States()
	t.Logf("%+v", states)
	if now := n.Run("ethtool", "-k", "port"); now != offloads || states[0].Err != nil {
		t.Errorf("the offloads were:\n%s\nand are:\n%s", offloads, now)
	}
}
