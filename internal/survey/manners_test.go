package survey

import (
	"testing"
	"time"
)

func TestABusyHostDelaysAPassLittle(t *testing.T) {
	const devices, timeSlice = 8000, 12 * time.Millisecond
	clock, waited := time.Unix(1, 0), time.Duration(0)
	m := manners{now: func() time.Time { return clock }, yield: func() { clock, waited = clock.Add(timeSlice), waited+timeSlice }}
	for range devices {
		clock = clock.Add(longestStint)
		m.pause()
	}
	if waited == 0 || waited > passInterval/2 {
		t.Errorf("the pass has yielded for %v", waited)
	}
}
