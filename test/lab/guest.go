package lab

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
)

const (
	guestVariable = "VTEPD_LAB_GUEST"
	kvmVariable   = "VTEPD_LAB_KVM"
	exitMarker    = "lab: the guest's tests exited with "
	// Each cable joins two of the guest's virtio-net devices, and nothing else.
	guestCables = 3
	// QEMU inherits the job as file 3, and then the cables' ends.
	firstCableFD = 4
)

// InGuest reports whether the program runs in one of the lab's virtual machines.
func InGuest() bool { return os.Getenv(guestVariable) != "" }

const jobScript = `#!/bin/sh
export PATH=/usr/sbin:/usr/bin %s=1 %s=/ %s=/job/vtepd VTEPD_TEST_SCALE=%d
# Memory is cheaper here than time.
export GOGC=800 GOMEMLIMIT=400MiB
modprobe -a virtio_net veth bridge vxlan
# The lab's sandbox hides the devices, but not this path to their namespace.
touch /cables && mount --bind /proc/self/ns/net /cables
# One at a time: a starved agent would lose its lease.
/job/test -test.parallel=1 %s
echo "%s$?"
exec sleep infinity
`

// runInGuest boots a virtual machine without a network, and runs this test binary there.
func runInGuest(place Place, load func(dir string) error) (int, error) {
	if runtime.GOARCH != "amd64" {
		return 1, errors.New("the guests need an amd64 machine")
	}
	if err := errors.Join(RequireRoot(), prepareBinary()); err != nil {
		return 1, err
	}
	image, err := ensureImage(place)
	if err != nil {
		return 1, err
	}
	job, err := packJob(load)
	if err != nil {
		return 1, err
	}
	defer job.Close()

	// QEMU dies with the thread that started it.
	runtime.LockOSThread()
	qemu := exec.Command("qemu-system-x86_64", qemuArguments(image)...)
	qemu.ExtraFiles, qemu.Stderr = []*os.File{job}, os.Stderr
	for range guestCables {
		ends, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
		if err != nil {
			return 1, err
		}
		qemu.ExtraFiles = append(qemu.ExtraFiles, os.NewFile(uintptr(ends[0]), "cable"), os.NewFile(uintptr(ends[1]), "cable"))
	}
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	console, err := qemu.StdoutPipe()
	if err := errors.Join(err, qemu.Start()); err != nil {
		return 1, fmt.Errorf("start QEMU: %w", err)
	}
	code, err := relayConsole(console)
	// Nothing in the guest is worth a shutdown.
	_ = qemu.Process.Kill()
	_ = qemu.Wait()
	return code, err
}

func qemuArguments(image image) []string {
	arguments := []string{"-accel", "tcg,thread=multi", "-cpu", "Nehalem"}
	// Only on request: in a virtual machine, /dev/kvm may exist and yet hang its guests.
	if os.Getenv(kvmVariable) != "" {
		arguments = []string{"-accel", "kvm", "-cpu", "host"}
	}
	arguments = append(arguments, "-smp", "2", "-m", "3G", "-nodefaults", "-display", "none", "-no-reboot", "-serial", "stdio",
		"-kernel", image.kernel, "-initrd", image.initramfs,
		// With norandmaps the emulator reuses its translation of a program each time that it starts.
		"-append", "console=ttyS0 norandmaps quiet loglevel=4 panic=-1 oops=panic mitigations=off init_on_alloc=0 rcupdate.rcu_expedited=1 net.ifnames=0")
	for _, disk := range []string{image.system, image.modules, "/proc/self/fd/3"} {
		arguments = append(arguments, "-drive", "if=virtio,format=raw,snapshot=on,file="+strings.ReplaceAll(disk, ",", ",,"))
	}
	for end := range 2 * guestCables {
		arguments = append(arguments, "-netdev", fmt.Sprintf("socket,id=end%d,fd=%d", end, firstCableFD+end),
			"-device", fmt.Sprintf("virtio-net-pci,netdev=end%d,romfile=,rx_queue_size=1024", end))
	}
	return arguments
}

// packJob returns an unnamed tar file of this test binary, vtepd, any cargo, and a script to run.
func packJob(load func(dir string) error) (*os.File, error) {
	dir, err := os.MkdirTemp("", "vtepd-job")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)

	var arguments []string
	for _, argument := range os.Args[1:] {
		if !strings.HasPrefix(argument, "-test.testlogfile") {
			arguments = append(arguments, "'"+strings.ReplaceAll(argument, "'", `'\''`)+"'")
		}
	}
	script := fmt.Sprintf(jobScript, guestVariable, rootVariable, binaryVariable, Scale(1), strings.Join(arguments, " "), exitMarker)
	cargo := filepath.Join(dir, "cargo")
	if err = os.Mkdir(cargo, 0o755); err == nil && load != nil {
		err = load(cargo)
	}
	if err != nil {
		return nil, err
	}
	self, err := os.Executable()
	err = errors.Join(err, os.WriteFile(filepath.Join(dir, "run"), []byte(script), 0o755),
		os.Symlink(self, filepath.Join(dir, "test")), os.Symlink(Binary(), filepath.Join(dir, "vtepd")),
		shell(`cd "$1" && tar -chf job.tar run test vtepd cargo`, dir))
	if err != nil {
		return nil, err
	}
	return os.Open(filepath.Join(dir, "job.tar"))
}

func relayConsole(console io.Reader) (int, error) {
	lines := bufio.NewReader(console)
	for {
		line, err := lines.ReadString('\n')
		line = strings.TrimRight(line, "\r\n")
		if code, ok := strings.CutPrefix(line, exitMarker); ok {
			return strconv.Atoi(code)
		}
		fmt.Println(line)
		if err != nil {
			return 1, errors.New("the guest ended before its tests did")
		}
	}
}
