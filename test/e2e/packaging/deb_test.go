package packaging

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/vtepd/vtepd/internal/instance"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

// boot makes systemd the first process of new namespaces. It shares /run and bpffs with the test.
// The units that would change the lab's sysctls, or only take time, are masked.
const boot = `set -e
mount -t proc proc /proc
mount -t cgroup2 cgroup2 /sys/fs/cgroup
mount --bind /dev/null /dev/console
for unit in systemd-sysctl.service systemd-firstboot.service ldconfig.service systemd-journal-catalog-update.service timers.target; do
	ln -s /dev/null /etc/systemd/system/$unit
done
container=lab exec /usr/lib/systemd/systemd --unit=basic.target`

// machine is a host of the lab, with a real systemd.
type machine struct {
	*lab.Host
	t    *testing.T
	init string
}

func bootSystemd(t *testing.T, h *lab.Host) machine {
	parent := h.Start("unshare", "--pid", "--mount", "--cgroup", "--uts", "--kill-child", "sh", "-c", boot).PID()
	m := machine{Host: h, t: t}
	lab.Eventually(t, "systemd", func() error {
		child, err := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", parent))
		if m.init = strings.TrimSpace(string(child)); err == nil {
			_, err = m.try("[ -S /run/systemd/private ] && systemctl is-active basic.target")
		}
		return err
	})
	t.Cleanup(func() {
		if t.Failed() {
			journal, _ := m.try("journalctl -u vtepd -n 30 --no-pager; systemctl --failed")
			t.Log(journal)
		}
	})
	return m
}

func (m machine) try(script string) (string, error) {
	return m.TryRun("", "nsenter", "--all", "--target", m.init, "sh", "-ec", script)
}

func (m machine) run(script string) string {
	m.t.Helper()
	output, err := m.try(script)
	lab.Check(m.t, err)
	return output
}

func TestTheDebUnderSystemd(t *testing.T) {
	if !lab.InGuest() {
		t.Skip("it runs in the guest")
	}
	f := lab.Build(t, twoHosts())
	h1, a, b := f.Host("h1"), f.Workload("near"), f.Workload("far")
	a.Reach(b.IPv4)
	before := h1.Describe()
	m, client := bootSystemd(t, h1), api.NewClient(api.HostInstance)
	stream := lab.Streams{a.StartStream(b.At(b.IPv4)), b.StartStream(a.At(a.IPv4))}

	expectFast := func(version string) (status api.Status) {
		t.Helper()
		read := func() api.Status {
			status, err := client.Status(t.Context())
			lab.Check(t, err)
			return status
		}
		lab.Eventually(t, "the fast path", func() error {
			earlier := read().Packets
			stream.Await(100)
			status = read()
			since := api.Totals{FastPath: status.Packets.FastPath - earlier.FastPath, Fallback: status.Packets.Fallback - earlier.Fallback}
			if since.Share() < 0.95 || len(status.Declined) > 0 || status.Version != version {
				return fmt.Errorf("%+v of %+v", since, status)
			}
			return nil
		})
		return status
	}

	t.Log("install")
	m.run(`dpkg -i ` + lab.CargoDir + `/vtepd_1.0_amd64.deb; systemctl is-active vtepd; systemctl is-enabled vtepd`)
	expectFast("1.0")

	t.Log("upgrade, keeping the operator's settings")
	watchdog := lab.Stretch(3 * time.Second)
	m.run(fmt.Sprintf(`echo VTEPD_FLAGS=--skip-firewall=underlay >/etc/default/vtepd
		mkdir /run/systemd/system/vtepd.service.d
		printf '[Service]\nWatchdogSec=%s\n' >/run/systemd/system/vtepd.service.d/quick.conf
		dpkg -i %s/vtepd_1.1_amd64.deb; systemctl reload vtepd`, watchdog, lab.CargoDir))
	upgraded := expectFast("1.1")
	if upgraded.Settings.SkipFirewall != "underlay" {
		t.Errorf("after the upgrade: %+v", upgraded.Settings)
	}

	t.Log("freeze")
	m.run(fmt.Sprint("kill -STOP ", upgraded.PID))
	lab.AwaitText(t, func() string { return m.run("systemctl show vtepd -p NRestarts,SubState") }, true, "NRestarts=1", "SubState=running")
	m.run(`journalctl -u vtepd | grep "result 'watchdog'"`)
	expectFast("1.1")

	t.Log("the unit's limits leave room for a config file")
	h1.NewOVS()
	h1.WriteConfig(lab.ParseConfig(t, "version: 1\nevpn: {local-ip: "+h1.VTEP.String()+", vxlan-ports: [4790]}\nswitches: [{name: s, dynamic-routing: {vni: 77}}]\n"+
		"routers: [{name: r, ports: [{name: p, switch: s, mac: 02:00:00:00:07:07, networks: [10.77.0.1/24]}]}]"))
	m.run(fmt.Sprintf(`echo 'VTEPD_FLAGS=--config %s --ovs-rundir %s' >/etc/default/vtepd; systemctl restart vtepd; vtepd status`, h1.ConfigPath(), h1.OVS.Dir))

	t.Log("purge")
	m.run("dpkg --purge vtepd")
	stream.Await(100)
	stream.ExpectNoLoss()
	if diff := cmp.Diff(before, h1.Describe()); diff != "" {
		t.Errorf("the host has changed:\n%s", diff)
	}
	for _, pattern := range []string{
		api.RunDir, filepath.Dir(instance.Instance{}.PinDir()), "/usr/bin/vtepd", "/etc/default/vtepd", "/usr/share/doc/vtepd",
		"/etc/systemd/system/*/vtepd*", "/var/lib/systemd/*/vtepd*", "/var/lib/dpkg/info/vtepd*",
	} {
		if left, _ := filepath.Glob(pattern); len(left) > 0 {
			t.Errorf("%v remain", left)
		}
	}
}
