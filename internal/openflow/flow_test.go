package openflow_test

import (
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
)

const (
	dumped  = " cookie=0x5, duration=3.3s, table=0, n_packets=7, n_bytes=9, idle_age=3, reset_counts priority=200,tcp,in_port=4 actions=ct(commit),drop"
	learned = " event=DELETED reason=hard table=207 hard_timeout=300 cookie=0x76746c0000000001 metadata=0x3e8,dl_dst=02:00:00:00:00:0a actions=set_field:0x80000002->reg3"
)

func TestParseFlow(t *testing.T) {
	want := openflow.Flow{Cookie: 5, Priority: 200, Match: "tcp,in_port=4", Actions: "ct(commit),drop", Packets: 7, Bytes: 9}
	if got, ok := openflow.ParseFlow(dumped); !ok || got != want || got.InPort() != 4 {
		t.Errorf("%#v", got)
	}
	flow, _ := openflow.ParseFlow(learned)
	if vni, mac, exit, ok := flow.Learned(); !ok || flow.Event != openflow.Deleted || vni != 1000 || mac != (model.MAC{2, 5: 10}) || exit != 0x80000002 {
		t.Errorf("%#v", flow)
	}
	for _, line := range []string{"OFPST_FLOW reply (OF1.5) (xid=0x2):", " event=PAUSED", ""} {
		if _, ok := openflow.ParseFlow(line); ok {
			t.Errorf("%q is no flow", line)
		}
	}
}

func FuzzParseFlow(f *testing.F) {
	f.Add(dumped)
	f.Add(learned)
	f.Fuzz(func(t *testing.T, line string) {
		flow, _ := openflow.ParseFlow(line)
		if _, _, _, ok := flow.Learned(); ok && (flow.Table != openflow.TableLearned || flow.Cookie.Mark() != openflow.LearnedCookies) {
			t.Fatalf("another program's flow counts as learned: %#v", flow)
		}
	})
}
