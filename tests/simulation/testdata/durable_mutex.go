package runtime

// testing/synctest advances its clock only when every goroutine waits for something inside the
// bubble, and does not count a mutex as that. So one goroutine that holds a mutex on a slow disk,
// and another that wants the mutex, would stop the clock for ever. Pebble, net/http and Flatstore
// all do that. In the simulation nothing outside the bubble takes their locks, so they can count.
//
// The simulation command adds this file to the runtime with `go build -overlay`. No other build has it.
func init() {
	isIdleInSynctest[waitReasonSyncMutexLock] = true
	isIdleInSynctest[waitReasonSyncRWMutexLock] = true
	isIdleInSynctest[waitReasonSyncRWMutexRLock] = true
}
