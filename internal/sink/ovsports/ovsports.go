// Package ovsports makes vtepd's bridge and ports in OVS's database. It removes only what bears
// its mark.
package ovsports

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/ovsdb"
	"github.com/vtepd/vtepd/internal/sink/chores"
	"github.com/vtepd/vtepd/internal/vswitch"
)

type task func(*ovsdb.Client) error

// Sink writes to one bridge.
type Sink struct {
	database ovsdb.Endpoint
	bridge   string
	// The queue's keys are interfaces' names. The bridge has one of its own name.
	queue *chores.Queue[string, task]
}

// New returns a sink that does nothing until Run.
func New(runDir, bridge string) *Sink {
	return &Sink{database: vswitch.Database(runDir), bridge: bridge, queue: chores.NewQueue[string, task]()}
}

// Apply queues the work that one round of changes calls for.
func (s *Sink) Apply(wanted *model.Provision, observed *model.Observed) {
	for name, change := range wanted.OVSBridges.Changes() {
		s.queue.Put(name, func(c *ovsdb.Client) error { return addBridge(c, name, change.New) }, change.Has)
	}
	review := func(name string) {
		port, isWanted := wanted.OVSPorts.Get(name)
		switch found, exists := observed.OVSInterfaces.Get(name); {
		case name == s.bridge:
		case isWanted && !exists:
			s.queue.Put(name, func(c *ovsdb.Client) error { return addPort(c, s.bridge, name, port) }, true)
		case isWanted:
			s.queue.Put(name, func(c *ovsdb.Client) error { return setOptions(c, name, port) }, found.Added && found.Settings != port)
		default:
			s.queue.Put(name, func(c *ovsdb.Client) error { return removePorts(c, s.bridge, named(name)) }, found.Added && found.Bridge == s.bridge)
		}
	}
	for name := range wanted.OVSPorts.Changes() {
		review(name)
	}
	for name := range observed.OVSInterfaces.Changes() {
		review(name)
	}
}

// State returns the amount of queued work, and an error that holds some up.
func (s *Sink) State() (pending int, err error) { return s.queue.State() }

// Run works until the context ends. Each port has a transaction of its own, so that one that fails
// holds up no other.
func (s *Sink) Run(ctx context.Context) {
	s.queue.Run(ctx, func(batch []chores.Chore[string, task]) {
		client, errDial := s.database.Dial(ctx)
		if errDial == nil {
			defer client.Close()
		}
		slices.SortFunc(batch, func(a, b chores.Chore[string, task]) int { return cmp.Compare(a.Key, b.Key) })
		for i, chore := range batch {
			err := errDial
			if err == nil {
				err = chore.Value(client)
			}
			if err != nil {
				batch[i].Err = fmt.Errorf("%s in OVS: %w", chore.Key, err)
			}
		}
	})
}

var marked = ovsdb.Map(map[string]string{vswitch.Mark: "true"})

func named(name string) ovsdb.Clause { return ovsdb.Equals("name", ovsdb.Text(name)) }

func transact(c *ovsdb.Client, operations ...ovsdb.Operation) error {
	_, err := c.Transact(operations...)
	return err
}

// addBridge makes it secure: after a restart of ovs-vswitchd it would else join all the switches.
func addBridge(c *ovsdb.Client, name string, userspace bool) error {
	datapath := "system"
	if userspace {
		datapath = "netdev"
	}
	return transact(c,
		ovsdb.Insert("Interface", "interface", ovsdb.Row{"name": ovsdb.Text(name), "type": ovsdb.Text("internal")}),
		ovsdb.Insert("Port", "port", ovsdb.Row{"name": ovsdb.Text(name), "interfaces": ovsdb.Inserted("interface")}),
		ovsdb.Insert("Bridge", "bridge", ovsdb.Row{
			"name": ovsdb.Text(name), "ports": ovsdb.Inserted("port"), "external_ids": marked,
			"datapath_type": ovsdb.Text(datapath), "fail_mode": ovsdb.Text("secure"),
			"other_config": ovsdb.Map(map[string]string{"disable-in-band": "true"}),
		}),
		ovsdb.Mutate("Open_vSwitch", ovsdb.Add("bridges", ovsdb.Inserted("bridge"))))
}

func settingsOf(port model.OVSPort) ovsdb.Row {
	kind, options := "", map[string]string{}
	if port.UDPPort != 0 {
		kind = "vxlan"
		options = map[string]string{"local_ip": "flow", "remote_ip": "flow", "key": "flow", "dst_port": strconv.Itoa(int(port.UDPPort))}
	}
	if port.Checksums {
		options["csum"] = "true"
	}
	return ovsdb.Row{"type": ovsdb.Text(kind), "options": ovsdb.Map(options)}
}

func addPort(c *ovsdb.Client, bridge, name string, port model.OVSPort) error {
	row := settingsOf(port)
	row["name"], row["external_ids"] = ovsdb.Text(name), marked
	return transact(c,
		ovsdb.Insert("Interface", "interface", row),
		ovsdb.Insert("Port", "port", ovsdb.Row{"name": ovsdb.Text(name), "interfaces": ovsdb.Inserted("interface"), "external_ids": marked}),
		ovsdb.Mutate("Bridge", ovsdb.Add("ports", ovsdb.Inserted("port")), named(bridge)))
}

func setOptions(c *ovsdb.Client, name string, port model.OVSPort) error {
	return transact(c, ovsdb.Update("Interface", settingsOf(port), named(name)))
}

// selectMarked returns the rows that vtepd made.
func selectMarked(c *ovsdb.Client, table string, columns []string, where ...ovsdb.Clause) ([]ovsdb.Row, error) {
	rows, err := c.Transact(ovsdb.Select(table, append(columns, "_uuid"), append(where, ovsdb.Includes("external_ids", marked))...))
	if err != nil {
		return nil, err
	}
	return rows[0], nil
}

func removePorts(c *ovsdb.Client, bridge string, where ...ovsdb.Clause) error {
	ports, err := selectMarked(c, "Port", nil, where...)
	if len(ports) == 0 {
		return err
	}
	var removals []ovsdb.Operation
	for _, port := range ports {
		removals = append(removals, ovsdb.Mutate("Bridge", ovsdb.Remove("ports", port["_uuid"]), named(bridge)))
	}
	return transact(c, removals...)
}

// FindBridge returns the bridge that has a port of vtepd's, if OVS runs and there is one.
func FindBridge(ctx context.Context, runDir string) string {
	c, err := vswitch.Database(runDir).Dial(ctx)
	if err != nil {
		return ""
	}
	defer c.Close()
	ports, _ := selectMarked(c, "Port", nil)
	if len(ports) == 0 {
		return ""
	}
	bridges, err := c.Transact(ovsdb.Select("Bridge", []string{"name"}, ovsdb.Includes("ports", ports[0]["_uuid"])))
	if err != nil || len(bridges[0]) == 0 {
		return ""
	}
	return bridges[0][0]["name"].Text()
}

// Clean removes vtepd's ports, and its bridge unless others have ports there. It reports whether
// the bridge is still there.
func Clean(ctx context.Context, runDir, bridge string) (remains bool, err error) {
	c, err := vswitch.Database(runDir).Dial(ctx)
	if err != nil {
		return false, err
	}
	defer c.Close()
	errPorts := removePorts(c, bridge)
	own, err := selectMarked(c, "Bridge", []string{"ports"}, named(bridge))
	if len(own) == 1 && own[0]["ports"].Len() == 1 {
		return false, transact(c, ovsdb.Mutate("Open_vSwitch", ovsdb.Remove("bridges", own[0]["_uuid"])))
	}
	rows, errRest := c.Transact(ovsdb.Select("Bridge", []string{"name"}, named(bridge)))
	return errRest == nil && len(rows[0]) > 0, errors.Join(errPorts, err, errRest)
}
