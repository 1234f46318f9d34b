package deploy

import (
	"strconv"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/vtepd/vtepd/internal/cli"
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
