// Package northd has a real northd compile a scene for each of OVN's features, to find the shapes of
// their flows.
package northd

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/vtepd/vtepd/internal/lflow"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/ovsdb"
	"github.com/vtepd/vtepd/internal/southbound"
	"github.com/vtepd/vtepd/test/lab"
)

// Output is what northd has made.
type Output struct {
	Version string
	// Bare are the flows of an empty switch and an empty router.
	Bare []lflow.Flow
	// Scenes hold the flows of each scene's datapaths, by their names.
	Scenes []map[string][]lflow.Flow
}

// Compile runs northd in a namespace of its own.
func Compile(t lab.T, scenes []Scene) Output {
	t.Helper()
	central := lab.NewNamespace(t, lab.UniquePrefix()+"northd").NewOVSDir()
	central.StartOVNDatabases()
	commands := []string{"ls-add bare-switch", "lr-add bare-router"}
	for i, scene := range scenes {
		commands = append(commands, strings.ReplaceAll(stage+scene.Commands, "#", fmt.Sprintf("%02d", i)))
	}
	central.Script("ovn-nbctl", commands...)
	central.StartNorthd()
	central.Nbctl("sync")

	client, err := ovsdb.Endpoint{Address: central.SouthboundRemote(), Database: "OVN_Southbound"}.Dial(t.Context())
	lab.Check(t, err)
	defer client.Close()
	tables, err := client.Transact(ovsdb.Select("SB_Global", nil), ovsdb.Select("Datapath_Binding", nil), ovsdb.Select("Logical_DP_Group", nil), ovsdb.Select("Logical_Flow", nil))
	lab.Check(t, err)
	names := map[string][]string{}
	for _, row := range tables[1] {
		names[row["_uuid"].Text()] = []string{row["external_ids"].Get("name")}
	}
	for _, row := range tables[2] {
		for _, member := range row["datapaths"].UUIDs() {
			names[row["_uuid"].Text()] = append(names[row["_uuid"].Text()], names[string(member)]...)
		}
	}

	out := Output{Version: tables[0][0]["options"].Get("northd_internal_version")}
	for range scenes {
		out.Scenes = append(out.Scenes, map[string][]lflow.Flow{})
	}
	for _, row := range tables[3] {
		for _, name := range names[row["logical_datapath"].Text()+row["logical_dp_group"].Text()] {
			if i, err := strconv.Atoi(name[1:]); err == nil {
				out.Scenes[i][name] = append(out.Scenes[i][name], southbound.ReadFlow(row))
			} else {
				out.Bare = append(out.Bare, southbound.ReadFlow(row))
			}
		}
	}
	return out
}

// Catalog sorts the flows of Scenes.
func (o Output) Catalog() *lflow.Catalog {
	catalog := lflow.NewCatalog(o.Version)
	for _, flow := range o.Bare {
		if o.isEverywhere(flow) {
			catalog.Learn(flow, lflow.Always)
		}
	}
	for _, flow := range o.Bare {
		catalog.Learn(flow, lflow.Plain)
	}
	for i, scene := range Scenes {
		for _, flows := range o.Scenes[i] {
			for _, flow := range flows {
				catalog.Learn(flow, scene.Feature)
			}
		}
	}
	return lflow.Parse(catalog.String())
}

func isSameKind(a, b lflow.Flow) bool { return a.Stage[:2] == b.Stage[:2] }

func (o Output) isEverywhere(flow lflow.Flow) bool {
	for i, scene := range Scenes {
		for _, flows := range o.Scenes[i] {
			if scene.Feature == lflow.Plain && isSameKind(flow, flows[0]) && !slices.Contains(flows, flow) {
				return false
			}
		}
	}
	return true
}

// Faults lists the plain scenes that a catalog would hold back, and the features that it would not name.
func (o Output) Faults(catalog *lflow.Catalog) (faults []string) {
	for i, scene := range Scenes {
		isNamed := false
		for name, flows := range o.Scenes[i] {
			for _, flow := range flows {
				for _, fact := range catalog.Read(flow) {
					isNamed = isNamed || fact.Decline.Detail == string(scene.Feature)
					if scene.Feature == lflow.Plain && fact.Kind == model.FactObstacle {
						faults = append(faults, fmt.Sprintf("%s is plain, but has an obstacle in %+v", name, flow))
					}
				}
			}
		}
		if scene.Feature != lflow.Plain && !isNamed {
			faults = append(faults, fmt.Sprintf("no flow of scene %d shows its %s", i, scene.Feature))
		}
	}
	return faults
}
