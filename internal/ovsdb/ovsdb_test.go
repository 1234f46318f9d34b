package ovsdb_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/vtepd/vtepd/internal/ovsdb"
	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, lab.PrepareOVS, lab.Machine) }

func endpoint(address string) ovsdb.Endpoint {
	return ovsdb.Endpoint{Address: address, Database: "Open_vSwitch"}
}

func newServer(t *testing.T, arguments ...string) (*lab.OVS, ovsdb.Endpoint) {
	server := lab.NewNamespace(t, lab.UniquePrefix()+"db").NewOVSDatabase(arguments...)
	return server, endpoint("unix:" + filepath.Join(server.Dir, "db.sock"))
}

func dial(t *testing.T, e ovsdb.Endpoint) *ovsdb.Client {
	client, err := e.Dial(t.Context())
	lab.Check(t, err)
	return client
}

func TestTransact(t *testing.T) {
	server, e := newServer(t)
	client := dial(t, e)
	const name = `b"r,\`
	insert := []ovsdb.Operation{
		ovsdb.Insert("Bridge", "new", ovsdb.Row{"name": ovsdb.Text(name), "external_ids": ovsdb.Map(map[string]string{"k": "v"})}),
		ovsdb.Mutate("Open_vSwitch", ovsdb.Add("bridges", ovsdb.Inserted("new"))),
	}
	_, err := client.Transact(insert...)
	lab.Check(t, err)
	rows, err := client.Transact(ovsdb.Select("Bridge", nil, ovsdb.Includes("external_ids", ovsdb.Map(map[string]string{"k": "v"}))))
	if err != nil || len(rows[0]) != 1 || rows[0][0]["name"].Text() != name || rows[0][0]["stp_enable"].Bool() {
		t.Fatalf("%v: %v", rows, err)
	}

	// A failure undoes the operations before it.
	touch := ovsdb.Update("Open_vSwitch", ovsdb.Row{"system_type": ovsdb.Text("touched")})
	if _, err := client.Transact(append([]ovsdb.Operation{touch}, insert...)...); err == nil || !strings.Contains(err.Error(), "constraint violation") {
		t.Errorf("a second bridge of that name: %v", err)
	}
	if kind := server.Vsctl("get Open_vSwitch . system_type"); kind != "[]\n" {
		t.Errorf("system_type is %s", kind)
	}
}

// follower describes the bridges of the latest replica.
type follower struct {
	mutex  sync.Mutex
	latest string
}

func follow(t *testing.T, e ovsdb.Endpoint, where ...ovsdb.Clause) *follower {
	f := &follower{}
	say := func(text string) {
		f.mutex.Lock()
		defer f.mutex.Unlock()
		f.latest = text
	}
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	t.Cleanup(func() { stop(); running.Wait() })
	watch := ovsdb.Watch{Columns: []string{"name", "fail_mode", "ports", "external_ids"}, Where: where}
	running.Go(func() {
		e.Follow(ctx, map[string]ovsdb.Watch{"Bridge": watch}, func(replica ovsdb.Replica) {
			var bridges []string
			for _, row := range replica["Bridge"] {
				ids := row["external_ids"]
				bridges = append(bridges, fmt.Sprintf("%s/%s/%d/%s%s", row["name"].Text(), row["fail_mode"].Text(), row["ports"].Len(), ids.Get("a"), ids.Get("b")))
			}
			slices.Sort(bridges)
			say(strings.Join(bridges, " "))
		}, func(error) { say("lost") })
	})
	return f
}

func (f *follower) await(t *testing.T, wanted string) {
	t.Helper()
	lab.Eventually(t, wanted, func() error {
		f.mutex.Lock()
		defer f.mutex.Unlock()
		if f.latest != wanted {
			return errors.New(f.latest)
		}
		return nil
	})
}

func TestFollow(t *testing.T) {
	server, e := newServer(t)
	e.Probe = 200 * time.Millisecond
	server.Vsctl("--no-wait add-br x", "add-br y")
	all, secure := follow(t, e), follow(t, e, ovsdb.Equals("fail_mode", ovsdb.Text("secure")))
	for _, step := range [][3]string{
		{"set bridge x external_ids:a=1 external_ids:b=2", "x//1/12 y//1/", ""},
		{"set bridge x external_ids:a=3 fail_mode=secure", "x/secure/1/32 y//1/", "x/secure/1/32"},
		{"remove bridge x external_ids b -- add-port x p -- add-port x q", "x/secure/3/3 y//1/", "x/secure/3/3"},
		{"del-port p -- set bridge x fail_mode=standalone", "x/standalone/2/3 y//1/", ""},
		{"clear bridge x fail_mode -- del-br y", "x//2/3", ""},
	} {
		server.Vsctl("--no-wait " + step[0])
		all.await(t, step[1])
		secure.await(t, step[2])
	}

	server.Restart(server.Database, func() {
		all.await(t, "lost")
		server.Run("ovsdb-tool", "transact", filepath.Join(server.Dir, "conf.db"),
			`["Open_vSwitch", {"op": "update", "table": "Bridge", "where": [], "row": {"external_ids": ["map", []]}}]`)
	})
	all.await(t, "x//2/")

	// Only the echo notices this.
	server.Database.Signal(syscall.SIGSTOP)
	all.await(t, "lost")
	server.Database.Signal(syscall.SIGCONT)
	all.await(t, "x//2/")
}

func TestTCPAndTLS(t *testing.T) {
	// The server must be in the sandbox's own namespace, where the client's threads are.
	lab.Check(t, exec.Command("ip", "link", "set", "lo", "up").Run())
	first, _ := newServer(t)
	first.Vsctl("--no-wait add-br x")
	first.Database.Stop(syscall.SIGTERM)
	file, settings := lab.SelfSigned(t, t.TempDir())
	server := exec.CommandContext(t.Context(), "ovsdb-server", filepath.Join(first.Dir, "conf.db"), "--unixctl=none",
		"--remote=ptcp:6640:127.0.0.1", "--remote=pssl:6641:127.0.0.1", "--private-key="+file, "--certificate="+file, "--ca-cert="+file)
	lab.Check(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() })

	secure := endpoint("ssl:127.0.0.1:6641")
	secure.TLS = settings
	follow(t, endpoint("tcp:127.0.0.1:6640")).await(t, "x//1/")
	follow(t, secure).await(t, "x//1/")
	if _, err := endpoint(secure.Address).Dial(t.Context()); err == nil {
		t.Error("an unknown certificate was trusted")
	}
}

func FuzzDatum(f *testing.F) {
	for _, seed := range []string{`"a"`, `7`, `["uuid","x"]`, `["set",[1,2]]`, `["map",[["a",["uuid","x"]]]]`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var datum, again ovsdb.Datum
		if json.Unmarshal(data, &datum) != nil {
			return
		}
		written, err := json.Marshal(datum)
		if err := errors.Join(err, json.Unmarshal(written, &again)); err != nil || !slices.Equal(datum.UUIDs(), again.UUIDs()) {
			t.Fatalf("%s: %v", written, err)
		}
	})
}
