package survey

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/vtepd/vtepd/internal/model"
)

func TestEveryDeviceIsAskedWithinARound(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var turns tcxTurns
		now, asked := time.Unix(1, 0), map[model.IfIndex]time.Time{}
		for _, device := range rapid.SliceOf(rapid.Int32Range(1, 2000)).Draw(t, "devices") {
			turns.set(model.IfIndex(device), true)
			asked[model.IfIndex(device)] = now
		}
		turns.set(1, false)
		delete(asked, 1)

		for _, pause := range rapid.SliceOf(rapid.Int64Range(int64(minPause), int64(passInterval))).Draw(t, "pauses") {
			now = now.Add(time.Duration(pause))
			for device := range turns.due(now) {
				if _, present := asked[device]; !present {
					t.Fatalf("device %d is asked, and has gone", device)
				}
				asked[device] = now
			}
			for device, last := range asked {
				if now.Sub(last) >= tcxRound {
					t.Fatalf("device %d was last asked %v ago", device, now.Sub(last))
				}
			}
		}
	})
}
