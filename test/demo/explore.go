package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/vtepd/vtepd/test/lab"
)

const hints = `  This shell sees the fabric, and no other network. Try:

    vtepd show fdb --netns h2
    ip netns exec blue1 ping 10.1.0.12
    bpftool map dump pinned /sys/fs/bpf/vtepd/h1/fdb
    %s -c 'show bgp l2vpn evpn'

  Leave the shell to remove the fabric.
`

// explore runs a shell inside the lab's sandbox, where the namespaces and pins are visible.
func (d *demo) explore() {
	heading("The fabric is running")
	fmt.Printf(hints+"\n", d.fabric.Host("h1").FRR.Script())
	shell := exec.Command("bash", "--norc", "-i")
	shell.Stdin, shell.Stdout, shell.Stderr = os.Stdin, os.Stdout, os.Stderr
	shell.Env = append(os.Environ(), "PS1=vtepd-demo# ", "PATH="+filepath.Dir(lab.Binary())+":"+os.Getenv("PATH"))
	if ovs := d.fabric.Host("h1").OVS; ovs != nil {
		fmt.Printf("  ovs-vsctl and ovs-ofctl reach h1's OVS, and its config file is %s.\n\n", d.fabric.Host("h1").ConfigPath())
		shell.Env = append(shell.Env, "OVS_RUNDIR="+ovs.Dir)
	}
	// The shell's exit code is that of the user's last command.
	if err := shell.Run(); !errors.As(err, new(*exec.ExitError)) {
		lab.Check(d.t, err)
	}
}
