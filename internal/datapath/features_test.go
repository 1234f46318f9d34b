package datapath

import (
	"fmt"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

func TestMissingFeatureIsNamed(t *testing.T) {
	for cause, wanted := range map[error]string{
		fmt.Errorf("helper: %w", ebpf.ErrNotSupported): "this kernel lacks bpf_loop: vtepd needs Linux 6.1 or later, built with BPF",
		unix.EPERM: "cannot tell whether this kernel has bpf_loop: operation not permitted",
	} {
		if got := describeMissing("bpf_loop", cause).Error(); got != wanted {
			t.Errorf("got %q, want %q", got, wanted)
		}
	}
}
