package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

const sandboxVariable = "VTEPD_LAB_SANDBOX"

// Sandbox runs the program again in network, mount and process namespaces of its own, calls
// `main` there, and exits with its code. However the program ends, the kernel then removes every
// process, namespace and pin that it made. `prepare` runs first, outside.
func Sandbox(main func() int, prepare ...func() error) {
	run := func() (int, error) { return runSandboxed(prepare...) }
	if inSandbox() {
		run = func() (int, error) {
			if err := mountSandbox(); err != nil {
				return 1, err
			}
			return main(), nil
		}
	}
	code, err := run()
	if err != nil {
		fmt.Fprintln(os.Stderr, "lab:", err)
		code = 1
	}
	os.Exit(code)
}

func inSandbox() bool { return os.Getenv(sandboxVariable) != "" }

// RequireRoot fails unless the lab can make namespaces.
func RequireRoot() error {
	if os.Geteuid() != 0 {
		return errors.New("the lab makes network namespaces and loads BPF programs: run it as root")
	}
	return nil
}

func runSandboxed(prepare ...func() error) (int, error) {
	for _, step := range append([]func() error{RequireRoot}, prepare...) {
		if err := step(); err != nil {
			return 1, err
		}
	}

	// The child dies with the thread that started it.
	runtime.LockOSThread()
	child := exec.Command("/proc/self/exe", os.Args[1:]...)
	child.Args[0] = os.Args[0]
	child.Env = append(os.Environ(), sandboxVariable+"=1")
	child.Stdin, child.Stdout, child.Stderr = os.Stdin, os.Stdout, os.Stderr
	child.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWPID,
		Pdeathsig:  unix.SIGKILL,
	}
	err := child.Run()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return max(exit.ExitCode(), 1), nil
	}
	return 0, err
}

func mountSandbox() error {
	err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, "")
	for _, mount := range [][2]string{{"proc", "/proc"}, {"tmpfs", "/run"}, {"bpf", "/sys/fs/bpf"}} {
		if err == nil {
			err = unix.Mount(mount[0], mount[1], mount[0], 0, "")
		}
	}
	if err != nil {
		return fmt.Errorf("mount the sandbox's file systems: %w", err)
	}
	return nil
}
