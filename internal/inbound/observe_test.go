package inbound

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/order"
)

// summary gives each interaction as its target, its operation if it has one, and its body.
func summary(tr *Translator) (lines []string) {
	for _, added := range tr.interactions {
		body := added.Resource.Clone().Set("id", nil)
		lines = append(lines, strings.TrimSuffix(added.Ref().String()+"/$"+added.Operation, "/$")+" "+string(body.JSON()))
	}
	return lines
}

func TestObserveFulfillerTask(t *testing.T) {
	for _, tc := range []struct {
		name       string
		status     order.Status
		cancelling bool
		remote     string
		want       []string
	}{
		{name: "nothing new", status: order.Accepted, remote: `"status":"accepted"`},
		{name: "an earlier status", status: order.InProgress, remote: `"status":"requested"`},
		{name: "after our Task has ended", status: order.Completed, remote: `"status":"in-progress"`},
		{
			name: "progress", status: order.Accepted, remote: `"status":"in-progress","businessStatus":{"text":"At the bench"}`,
			want: []string{`Task/work {"resourceType":"Task","status":"in-progress","businessStatus":{"text":"At the bench"}}`},
		},
		{
			name: "cancelled unasked", status: order.Requested, remote: `"status":"cancelled","statusReason":{"text":"Full"}`,
			want: []string{`Task/work {"resourceType":"Task","status":"rejected","statusReason":{"text":"Full"}}`},
		},
		{
			name: "cancelled as asked", status: order.Accepted, cancelling: true, remote: `"status":"cancelled"`,
			want: []string{`Task/stop/$accept {"resourceType":"Parameters"}`},
		},
	} {
		t.Run(tc.name, func(t *testing.T) {
			o := &order.Order{Tasks: []order.Task{{ID: "work", Kind: order.Coordination, Status: tc.status}}}
			if tc.cancelling {
				o.Tasks = append(o.Tasks, order.Task{ID: "stop", Kind: order.Cancellation, Status: order.Requested, About: "work"})
			}
			local := parse(t, fmt.Sprintf(`{"resourceType":"Task","status":%q}`, tc.status))
			tr := labTranslator()
			tr.ObserveFulfillerTask(o, o.Task("work"), local, parse(t, `{"resourceType":"Task",`+tc.remote+`}`))
			require.Equal(t, tc.want, summary(tr))
		})
	}
}

func TestObserveAnswer(t *testing.T) {
	for status, want := range map[string][]string{
		"requested": nil,
		"accepted":  {`Task/stop/$accept {"resourceType":"Parameters"}`},
		"completed": {`Task/stop/$complete {"resourceType":"Parameters"}`},
		"rejected":  {`Task/stop/$reject {"resourceType":"Parameters"}`},
		"failed":    {`Task/stop/$reject {"resourceType":"Parameters"}`},
	} {
		t.Run(status, func(t *testing.T) {
			tr, change := labTranslator(), &order.Task{ID: "stop", Kind: order.Cancellation, Status: order.Requested}
			remote := parse(t, fmt.Sprintf(`{"resourceType":"Task","status":%q}`, status))
			tr.ObserveAnswer(change, remote)
			tr.ObserveAnswer(change, remote) // A message may hold the same answer twice.
			require.Equal(t, want, summary(tr))
		})
	}
}
