package rpc

import "testing"

func (r *rig) members() int {
	r.server.memberConnections.mu.Lock()
	defer r.server.memberConnections.mu.Unlock()
	return len(r.server.memberConnections.members)
}

func TestUnusedConnectionsOfMembersMakeRoomAndBusyOnesStay(t *testing.T) {
	const connections = 8
	r := newLimitedRig(t, plainCredentials(), connections, realTime)
	held := r.start(t.Context(), upload(methodHold, 1, 1<<20))
	await(t, r.entered)
	for range 2 * connections {
		call := upload(methodEcho, 2, 1<<20)
		if _, _, err := newClient(t, plainCredentials()).Call(t.Context(), r.direct, &call); err != nil {
			t.Fatal(err)
		}
		// Room is made as a connection is accepted, so all that are then in their handshakes may join. One more file is the next one's.
		if r.members() >= connections {
			t.Fatalf("%d connections are open", r.members())
		}
	}
	close(r.release)
	if err := await(t, held); err != nil || len(r.cancelled) > 0 {
		t.Errorf("the call under way was cut off: %v", err)
	}
}

func TestClientKeepsFewUnusedConnections(t *testing.T) {
	const calls, spares = 8, 2
	r := newRig(t, plainCredentials(), realTime)
	r.client.LimitSpares(spares)
	var outcomes []<-chan error
	for range calls {
		outcomes = append(outcomes, r.start(t.Context(), upload(methodHold, 1, 1<<20)))
		await(t, r.entered)
	}
	close(r.release)
	for _, outcome := range outcomes {
		if err := await(t, outcome); err != nil {
			t.Fatal(err)
		}
	}
	eventually(t, "only the shared connection and the spares are open", func() bool { return r.members() == 1+spares })
}

func TestNoShareOfTheLeastMemoryExceedsItsClass(t *testing.T) {
	budgets := newBudgets(MinMemoryBytes)
	for class := range Class(classes) {
		share := budgets.enter(lane{class, 1})
		if share.limitBytes > budgets.limitBytes[class] {
			t.Fatalf("a call of class %d would wait for ever", class)
		}
	}
}
