package datapath

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/features"
)

// checkKernel names the first feature that the programs need and the kernel lacks.
func checkKernel() error {
	probes := []struct {
		feature string
		probe   func() error
	}{
		{"TC BPF programs", func() error { return features.HaveProgramType(ebpf.SchedCLS) }},
		{"XDP programs", func() error { return features.HaveProgramType(ebpf.XDP) }},
		{"BPF LPM tries", func() error { return features.HaveMapType(ebpf.LPMTrie) }},
		{"bpf_redirect_peer", func() error { return features.HaveProgramHelper(ebpf.SchedCLS, asm.FnRedirectPeer) }},
		{"bpf_loop", func() error { return features.HaveProgramHelper(ebpf.SchedCLS, asm.FnLoop) }},
		{"multi-buffer XDP", func() error { return features.HaveProgramHelper(ebpf.XDP, asm.FnXdpLoadBytes) }},
	}
	for _, p := range probes {
		if err := p.probe(); err != nil {
			return describeMissing(p.feature, err)
		}
	}
	return nil
}

func describeMissing(feature string, err error) error {
	if errors.Is(err, ebpf.ErrNotSupported) {
		return fmt.Errorf("this kernel lacks %s: vtepd needs Linux 6.1 or later, built with BPF", feature)
	}
	return fmt.Errorf("cannot tell whether this kernel has %s: %w", feature, err)
}

// hasDecapFlags tries BPF_F_ADJ_ROOM_DECAP_L3_IPV6 on a packet, since the verifier does not check
// a helper's flags. A wrong "no" only costs time.
func hasDecapFlags() bool {
	const (
		adjustRoomMAC = 1
		decapIPv6     = 1 << 8
	)
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Type: ebpf.SchedCLS,
		Instructions: asm.Instructions{
			asm.Mov.Imm(asm.R2, -20),
			asm.Mov.Imm(asm.R3, adjustRoomMAC),
			asm.Mov.Imm(asm.R4, decapIPv6),
			asm.FnSkbAdjustRoom.Call(),
			asm.Return(),
		},
	})
	if err != nil {
		return false
	}
	defer program.Close()

	ipv4Frame := make([]byte, 128)
	ipv4Frame[12] = 0x08
	result, err := program.Run(&ebpf.RunOptions{Data: ipv4Frame})
	return err == nil && result == 0
}
