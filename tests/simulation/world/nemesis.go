package world

import (
	"sync"
	"time"
)

// lasting is how long a fault must stand before health has to show it.
const lasting = 45 * time.Second

// torment injects the plan's faults for a while, several at once, and returns when all have healed.
// Sometimes it leaves the last of them standing, to see that health tells the truth.
func (w *world) torment(d dice) {
	end, longestPause := time.Now().Add(d.between(12*time.Second, 35*time.Second)), d.pick(3*time.Second, 8*time.Second)
	audited := make(chan struct{})
	audit := d.chance(0.15)
	var injecting, healing sync.WaitGroup
	for ; time.Now().Before(end); time.Sleep(d.between(0, longestPause)) {
		f, d := d.pick(w.plan.faults...), d.fork()
		injecting.Add(1)
		healing.Go(func() {
			heal := w.inject(f, d)
			injecting.Done()
			duration := d.between(0, d.pick(time.Second, 6*time.Second, 6*time.Second, 25*time.Second))
			if audit && time.Now().Add(duration).After(end) {
				<-audited
			} else {
				time.Sleep(duration)
			}
			heal()
		})
	}
	if audit {
		injecting.Wait()
		time.Sleep(lasting)
		w.checkHealthIsHonest()
	}
	close(audited)
	healing.Wait()
	w.trace.printf("=== the faults have stopped")
}

func (w *world) inject(f fault, d dice) (heal func()) {
	began := f.inject(w, d)
	if began == nil {
		return func() {}
	}
	w.trace.event(f.section, f.name, began.targets)
	return func() {
		if began.heal != nil {
			w.trace.printf("=== over: %s %v", f.name, began.targets)
			began.heal()
		}
	}
}
