package kubernetes

import (
	"errors"
	"io/fs"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	"sigs.k8s.io/yaml"

	"github.com/vtepd/vtepd/deploy"
	"github.com/vtepd/vtepd/test/lab"
)

func TestKustomization(t *testing.T) {
	lab.OnMachineOnly(t)
	kustomization := manifest[struct{ Resources []string }](t, "kustomization.yaml", yaml.Unmarshal)
	paths, _ := fs.Glob(deploy.Files, "kubernetes/crds/*")
	for _, path := range append(paths, "rbac.yaml", "controller.yaml", "node.yaml") {
		if !slices.Contains(kustomization.Resources, strings.TrimPrefix(path, "kubernetes/")) {
			t.Errorf("it lacks %s", path)
		}
	}

	controller := manifest[apps.Deployment](t, "controller.yaml", yaml.UnmarshalStrict).Spec.Template.Spec
	node := manifest[apps.DaemonSet](t, "node.yaml", yaml.UnmarshalStrict).Spec.Template.Spec
	for _, c := range slices.Concat(controller.Containers, node.InitContainers, node.Containers) {
		binary, flag := lab.Binary(), "--metrics-address="
		if len(c.Command) > 0 {
			binary, flag = program(filepath.Base(c.Command[0])), "--health-address="
		}
		if output, err := exec.Command(binary, append(c.Args, "--help")...).CombinedOutput(); err != nil {
			t.Errorf("%v: %s", c.Args, output)
		}
		if probe := c.ReadinessProbe.HTTPGet; !slices.Contains(c.Args, flag+probe.Host+":"+probe.Port.String()) {
			t.Errorf("%s: the probe asks %+v", c.Name, probe)
		}
	}
	if !node.HostNetwork || !slices.Contains(node.Containers[0].Args, "--config="+node.InitContainers[0].VolumeMounts[0].MountPath+"/vtepd.yaml") {
		t.Errorf("the agent does not read the node's file: %+v", node)
	}
}

func manifest[T any](t *testing.T, name string, unmarshal func([]byte, any, ...yaml.JSONOpt) error) (object T) {
	text, err := deploy.Files.ReadFile("kubernetes/" + name)
	if err = errors.Join(err, unmarshal(text, &object)); err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return object
}
