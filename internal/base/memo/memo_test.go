package memo

import "testing"

func count(m *Memo[int, int], keys int) (found int) {
	for key := range keys {
		if value, ok := m.Get(key); ok && value == -key {
			found++
		}
	}
	return found
}

func TestAMemoKeepsWhatFits(t *testing.T) {
	const each = 100
	m := New[int, int](10 * (each + overheadBytes))
	for key := range 50 {
		// Putting a key again must not charge for it twice.
		m.Put(key, -key, each)
		m.Put(key, -key, each)
		if got := count(m, 50); got != min(key+1, 10) {
			t.Fatalf("it has %d of %d", got, key+1)
		}
	}
	m.Put(50, -50, 1<<20)
	if _, ok := m.Get(50); ok || count(m, 50) != 10 {
		t.Fatalf("a value that cannot fit was kept, or left only %d others", count(m, 50))
	}
}
