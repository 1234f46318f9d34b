package core

import (
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

func TestTCStandsInForXDP(t *testing.T) {
	t.Parallel()
	n := lab.NewNamespace(t, lab.UniquePrefix()+"host")
	n.IP("link add br0 up type bridge", "link add vxlan0 up master br0 type vxlan id 1 dstport 4789",
		"link add held up master br0 type veth peer name other", "link add refusing link other up master br0 type macvlan")

	const pass = 2
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, pass), asm.Return()}})
	lab.Check(t, err)
	defer program.Close()
	var foreign link.Link
	index := n.Link("held").Index
	n.Do(func() (err error) {
		foreign, err = link.AttachXDP(link.XDPOptions{Interface: index, Program: program})
		return err
	})
	defer foreign.Close()
	holder := n.Link("held").Xdp.ProgId

	agent := n.StartAgent("--port-hook=xdp")
	for name, why := range map[string]string{"held": "another program holds the XDP hook", "refusing": "the driver refuses XDP"} {
		lab.AwaitRows(agent, (*api.Client).Ports, func(p api.Port) bool { return p.Name == name && p.Hook == "tc" && strings.HasPrefix(p.HookReason, why) }, 1)
	}
	if now := n.Link("held").Xdp.ProgId; now != holder {
		t.Errorf("program %d has replaced program %d", now, holder)
	}
}
