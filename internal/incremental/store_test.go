package incremental

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestPrefixStoreActsAsAMap(t *testing.T) {
	keys := []netip.Prefix{{}}
	for _, text := range []string{"0.0.0.0/0", "::/0", "10.0.0.0/8", "10.0.0.1/8", "10.0.0.0/24", "::ffff:10.0.0.0/104", "a00::/8", "fd00::1/128"} {
		keys = append(keys, netip.MustParsePrefix(text))
	}
	rapid.Check(t, func(t *rapid.T) {
		packed, plain := newStore[netip.Prefix, int](), map[netip.Prefix]int{}
		for range rapid.IntRange(1, 60).Draw(t, "steps") {
			key := rapid.SampledFrom(keys).Draw(t, "key")
			if value := rapid.IntRange(-2, 3).Draw(t, "value"); value < 0 {
				packed.remove(key)
				delete(plain, key)
			} else {
				packed.set(key, value)
				plain[key] = value
			}
			got, has := packed.get(key)
			wanted, had := plain[key]
			if all := maps.Collect(packed.all()); got != wanted || has != had || packed.size() != len(plain) || !maps.Equal(all, plain) {
				t.Fatalf("it has %v, and not %v", all, plain)
			}
			distinct := slices.Compact(slices.Sorted(maps.Values(plain)))
			if kept := packed.(*prefixStore[int]).values.ids; len(kept) != len(distinct) {
				t.Fatalf("it keeps the values %v, for %v", kept, plain)
			}
		}
	})
}
