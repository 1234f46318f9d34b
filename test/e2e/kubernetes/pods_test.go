package kubernetes

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/vtepd/vtepd/test/lab"
)

// worker is a node: a host with vtepd-k8s and the agent.
type worker struct {
	*lab.Host
	t         lab.T
	name, dir string
	files     *lab.Process
}

func (w *worker) startAgent() { w.StartAgent("--config", filepath.Join(w.dir, "vtepd.yaml")) }

// cni runs the real bridge plugin, as Multus would. `runtime` is what a pod's annotation asks for.
func (w *worker) cni(command, network string, pod *lab.Workload, runtime string) string {
	w.t.Helper()
	path := filepath.Join(w.dir, "cni", network+".conf")
	awaitFile(w.t, path, true, "bridge")
	config, err := os.ReadFile(path)
	output, errRun := w.TryRun(strings.Replace(string(config), "{", `{"runtimeConfig": {`+runtime+"},", 1), "env", "CNI_COMMAND="+command, "CNI_CONTAINERID="+pod.Name,
		"CNI_NETNS=/run/netns/"+pod.Name, "CNI_IFNAME=eth0", "CNI_PATH="+program("cluster"), program("cluster/bridge"))
	lab.Check(w.t, errors.Join(err, errRun))
	return output
}

func (w *worker) attach(pod *lab.Workload, network, runtime string) {
	w.t.Helper()
	var result struct {
		IPs []struct{ Address netip.Prefix }
	}
	lab.Check(w.t, json.Unmarshal([]byte(w.cni("ADD", network, pod, runtime)), &result))
	for _, ip := range result.IPs {
		if pod.Host = w.Host; ip.Address.Addr().Is4() {
			pod.IPv4 = ip.Address.Addr()
		} else {
			pod.IPv6 = ip.Address.Addr()
		}
	}
}

func (w *worker) newPod(network, runtime string) *lab.Workload {
	w.t.Helper()
	pod := &lab.Workload{Namespace: lab.NewNamespace(w.t, fmt.Sprint(w.Name, "-", network)), Port: network}
	w.attach(pod, network, runtime)
	return pod
}
