package declared

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/vtepd/vtepd/examples"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

// asNobody runs a copy of vtepd without privileges, in a directory that has a file.yaml.
func asNobody(t *testing.T, file string, args ...string) (string, error) {
	const nobody = 65534
	dir, errDir := os.MkdirTemp("/run", "check")
	binary, errBinary := os.ReadFile(lab.Binary())
	lab.Check(t, errors.Join(errDir, errBinary, os.Chmod(dir, 0o755),
		os.WriteFile(filepath.Join(dir, "file.yaml"), []byte(file), 0o644), os.WriteFile(filepath.Join(dir, "vtepd"), binary, 0o755)))
	defer os.RemoveAll(dir)
	command := exec.Command("./vtepd", args...)
	command.Dir, command.SysProcAttr = dir, &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	output, err := command.CombinedOutput()
	return string(output), err
}

func TestCheck(t *testing.T) {
	lab.OnMachineOnly(t)
	example, err := os.ReadFile("../../../examples/switches.yaml")
	lab.Check(t, err)
	output, err := asNobody(t, string(example), "check", "file.yaml", "-o", "json")
	var preview api.Preview
	lab.Check(t, errors.Join(err, json.Unmarshal([]byte(output), &preview)))
	if len(preview.Advertised) != 2 || len(preview.Advertised[0].IPs) != 2 || preview.Devices[2] != (api.PreviewDevice{Name: "vtbr1000", Kind: "bridge", Action: "create", Switch: "web"}) {
		t.Errorf("%+v", preview)
	}

	bad := strings.NewReplacer("vni: 2000", "vni: 1000", "tap0", "a-tap-with-a-long-name").Replace(string(example))
	output, err = asNobody(t, bad, "check", "file.yaml")
	if lines := strings.Split(strings.TrimSpace(output), "\n"); err == nil || len(lines) != 2 || !strings.HasPrefix(lines[0], "file.yaml:12: ") {
		t.Errorf("%v: %s", err, output)
	}
	if output, err = asNobody(t, string(example), "check", "file.yaml", "--frr", "--peer", "eth0\nno router bgp"); err == nil || strings.Contains(output, "\nno router") {
		t.Errorf("%v: %s", err, output)
	}
}

func TestCheckListsThePrefixes(t *testing.T) {
	lab.OnMachineOnly(t)
	output, err := asNobody(t, examples.Router, "check", "file.yaml")
	lab.Check(t, err)
	_, listed, _ := strings.Cut(output, "Advertised by the routers:")
	if got := regexp.MustCompile(`\S+/\d+`).FindAllString(listed, -1); len(got) != 7 || got[0] != "10.0.1.0/24" || got[6] != "192.168.60.100/32" {
		t.Error(output)
	}
	odd := strings.Replace(examples.Router, "vrf-id: 42", `vrf-name: "red;exit"`, 1)
	if output, err = asNobody(t, odd, "check", "file.yaml", "--frr"); err == nil || !strings.Contains(output, "not safe") {
		t.Errorf("%v: %s", err, output)
	}
}
