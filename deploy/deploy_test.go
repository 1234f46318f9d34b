package deploy

import (
	"errors"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/vtepd/vtepd/internal/cli"
	kubecli "github.com/vtepd/vtepd/internal/kube/cli"
	kubenode "github.com/vtepd/vtepd/internal/kube/node"
	"github.com/vtepd/vtepd/pkg/api"
)

func TestDaemonSet(t *testing.T) {
	text, err := Files.ReadFile("kubernetes/discovery.yaml")
	if err != nil {
		t.Fatal(err)
	}
	var namespace core.Namespace
	var set apps.DaemonSet
	first, second, _ := strings.Cut(string(text), "\n---\n")
	for _, err := range []error{yaml.UnmarshalStrict([]byte(first), &namespace), yaml.UnmarshalStrict([]byte(second), &set)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	pod := set.Spec.Template.Spec
	agent := pod.Containers[0]
	if set.Kind != "DaemonSet" || set.Namespace != namespace.Name || !pod.HostNetwork || !*agent.SecurityContext.Privileged {
		t.Errorf("want a privileged DaemonSet on the host's network, got %+v", set)
	}
	if agent.VolumeMounts[1].MountPath != api.RunDir {
		t.Errorf("the socket's directory is not the node's: %+v", agent.VolumeMounts)
	}

	command, flags, err := cli.Commands().Find(agent.Args)
	if err == nil {
		err = command.ParseFlags(flags)
	}
	if err != nil || command.Name() != "run" {
		t.Fatalf("%v: %v", agent.Args, err)
	}
	for _, probe := range []*core.Probe{agent.LivenessProbe, agent.ReadinessProbe} {
		asked, served := probe.HTTPGet.Host+":"+strconv.Itoa(probe.HTTPGet.Port.IntValue()), command.Flag("metrics-address").Value.String()
		if asked != served {
			t.Errorf("a probe asks %s, but the agent listens on %s", asked, served)
		}
	}
}

func TestKustomization(t *testing.T) {
	var kustomization struct{ Resources []string }
	decode(t, "kustomization.yaml", yaml.Unmarshal, &kustomization)
	paths, _ := fs.Glob(Files, "kubernetes/crds/*")
	for _, path := range append(paths, "rbac.yaml", "controller.yaml", "node.yaml") {
		if !slices.Contains(kustomization.Resources, strings.TrimPrefix(path, "kubernetes/")) {
			t.Errorf("it lacks %s", path)
		}
	}

	var controller apps.Deployment
	var node apps.DaemonSet
	decode(t, "controller.yaml", yaml.UnmarshalStrict, &controller)
	decode(t, "node.yaml", yaml.UnmarshalStrict, &node)
	pod := node.Spec.Template.Spec
	for _, c := range slices.Concat(controller.Spec.Template.Spec.Containers, pod.InitContainers, pod.Containers) {
		root, flag := cli.Commands(), "metrics-address"
		if len(c.Command) > 0 {
			root, flag = kubecli.Commands(), "health-address"
		}
		command, flags, err := root.Find(c.Args)
		if err = errors.Join(err, command.ParseFlags(flags)); err != nil {
			t.Fatalf("%v: %v", c.Args, err)
		}
		if probe := c.ReadinessProbe.HTTPGet; probe.Host+":"+probe.Port.String() != command.Flag(flag).Value.String() {
			t.Errorf("%s: the probe asks %+v", c.Name, probe)
		}
	}
	if !pod.HostNetwork || !slices.Contains(pod.Containers[0].Args, "--config="+pod.InitContainers[0].VolumeMounts[0].MountPath+"/"+kubenode.AgentFile) {
		t.Errorf("the agent does not read the node's file: %+v", pod)
	}
}

func decode[T any](t *testing.T, name string, unmarshal func([]byte, any, ...yaml.JSONOpt) error, into *T) {
	text, err := Files.ReadFile("kubernetes/" + name)
	if err = errors.Join(err, unmarshal(text, into)); err != nil {
		t.Fatalf("%s: %v", name, err)
	}
}
