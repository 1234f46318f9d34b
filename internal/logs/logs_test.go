package logs

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
)

func TestRepeatsAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		terse := func(_ []string, attr slog.Attr) slog.Attr {
			if attr.Key == slog.TimeKey || attr.Key == slog.LevelKey {
				return slog.Attr{}
			}
			return attr
		}
		log := slog.New(WithoutRepeats(slog.NewTextHandler(&out, &slog.HandlerOptions{ReplaceAttr: terse})))
		for range 100 {
			log.Warn("flapped", "device", "a")
		}
		log.Warn("flapped", "device", "b")
		time.Sleep(window)
		synctest.Wait()
		log.Warn("flapped", "device", "a")

		const a = "msg=flapped device=a"
		wanted := []string{a, a, a, "msg=flapped device=b", a + " repeats=97", a, ""}
		if diff := cmp.Diff(wanted, strings.Split(out.String(), "\n")); diff != "" {
			t.Error(diff)
		}
	})
}
