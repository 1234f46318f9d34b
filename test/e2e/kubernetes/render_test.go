package kubernetes

import (
	"debug/buildinfo"
	"os/exec"
	"strings"
	"testing"

	"github.com/vtepd/vtepd/examples"
	"github.com/vtepd/vtepd/test/lab"
)

func render(objects string, flags ...string) (string, error) {
	command := exec.Command(program("vtepd-k8s"), append([]string{"render", "-f", "-", "--node", "node-1"}, flags...)...)
	command.Stdin = strings.NewReader(objects)
	output, err := command.CombinedOutput()
	return string(output), err
}

func TestRender(t *testing.T) {
	lab.OnMachineOnly(t)
	file, err := render(examples.Kubernetes, "--only=agent")
	lab.Check(t, err)
	if c := lab.ParseConfig(t, file); !c.EVPN.AssignLocalIP || c.Routers[0].DynamicRouting.VRFName != "blue" || c.Switches[0].Ports[0].OVSIfaceID != "blue" {
		t.Errorf("%s", file)
	}
	edited := func(old, replacement string) string { return strings.Replace(examples.Kubernetes, old, replacement, 1) }
	for _, c := range []struct {
		objects, wanted string
		succeeds        bool
	}{
		{examples.Kubernetes, "# frr.conf, for the RouteAdvertisements blue\nip prefix-list vtep permit 100.64.0.1/32\n", true},
		{examples.Kubernetes, `"bridge": "vtbr",`, true},
		{edited("name: node-1,", "name: node-2,"), `- has no Node "node-1"`, false},
		{edited("macVRF", "macVFR"), `-: document 2: ClusterUserDefinedNetwork "blue"`, false},
		{edited("mode: managed", "mode: unmanaged"), "give the Node the annotation", false},
		{edited("vtep: evpn-vtep", "vtep: other"), `ClusterUserDefinedNetwork blue: VTEPNotFound: there is no VTEP "other"`, false},
		{edited("name: blue,", `name: "blue\nexit",`), "its name is not valid", false},
	} {
		if output, err := render(c.objects); !strings.Contains(output, c.wanted) || (err == nil) != c.succeeds {
			t.Errorf("%v, and no %q in\n%s", err, c.wanted, output)
		}
	}
}

func TestAgentLinksNoKubernetes(t *testing.T) {
	lab.OnMachineOnly(t)
	info, err := buildinfo.ReadFile(lab.Binary())
	lab.Check(t, err)
	if modules := info.String(); strings.Contains(modules, "k8s.io") || !strings.Contains(modules, "cilium/ebpf") {
		t.Errorf("%s", modules)
	}
}
