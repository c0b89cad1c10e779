package command

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
)

var noon = time.Date(2027, 1, 4, 12, 0, 0, 0, time.UTC)

func snapshotWith(now time.Time, clocks ...*policy.Clock) Snapshot {
	return snapshotOf(&store.Order{Order: &order.Order{Placer: "clinic"}, Timing: policy.Timing{Clocks: clocks}}, now, Display{})
}

func clock(stage order.Stage, party order.PartyID, due time.Time) *policy.Clock {
	return &policy.Clock{
		Wait: order.Wait{Stage: stage, Party: party}, Entry: 1, Ladder: policy.Ladder{{Do: policy.Escalate}}, Due: due, Next: due,
	}
}

func TestADeadlineThatHasNoStepLeftStillWakesTheWorkflow(t *testing.T) {
	moved := clock(order.StageStart, "lab", noon.Add(time.Hour))
	require.Equal(t, policy.Escalate, snapshotWith(noon, moved).Next.Do)

	moved.Taken, moved.Next = 1, time.Time{}
	before := snapshotWith(noon, moved)
	require.Equal(t, DeadlineStep{At: moved.Due, Do: BecomeOverdue, Stage: order.StageStart}, before.Next)
	require.False(t, AttributesOf(before, true).Overdue)

	after := snapshotWith(moved.Due, moved)
	require.Zero(t, after.Next, "it is taken once")
	require.True(t, AttributesOf(after, true).Overdue)
}

func TestAPausedWaitIsNeitherOverdueNorWaitedFor(t *testing.T) {
	paused := clock(order.StageStart, "lab", noon.Add(-time.Hour))
	paused.Paused, paused.Next = true, time.Time{}
	s := snapshotWith(noon, paused, clock(order.StageInformation, "clinic", noon.Add(time.Hour)))
	require.False(t, s.Chased)
	require.Equal(t, Attributes{
		Placer: "clinic", Priority: "routine", Tracked: true,
		Stages: []string{"information"}, WaitingFor: []string{"clinic"}, Deadline: noon.Add(time.Hour),
	}, AttributesOf(s, true))
}

func TestAnOrderThatWaitsForVeryManyStaysWithinTemporalsLimit(t *testing.T) {
	var clocks []*policy.Clock
	for i := range 200 {
		clocks = append(clocks, clock(order.StageAccept, order.PartyID(fmt.Sprintf("%064d", i)), noon.Add(time.Duration(198-i)*time.Hour)))
	}
	attributes := AttributesOf(snapshotWith(noon, clocks...), true)
	encoded, err := json.Marshal(attributes.WaitingFor)
	require.NoError(t, err)
	require.Less(t, len(encoded), 1900)
	require.Contains(t, attributes.WaitingFor, string(clocks[199].Party), "those that are late are kept")
}
