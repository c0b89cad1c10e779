package api

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/google/uuid"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/temporalproto"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

const (
	// mostEvents bounds an answer. Once it has that many, further runs are only named.
	mostEvents = 10_000
	// listTimeout keeps a visibility store that is down from taking the latest run with it.
	listTimeout = 3 * time.Second
)

// runHistory is one run. Temporal's tools read it as a history, and pass over the other members.
type runHistory struct {
	command.Run
	Events []json.RawMessage `json:"events,omitempty"`
}

type orderHistory struct {
	runHistory
	// Runs holds the order's other runs, newest first.
	Runs []runHistory `json:"runs,omitempty"`
	// Problem says why they could not be listed.
	Problem string `json:"problem,omitempty"`
}

func (s *server) history(ctx context.Context, c *gin.Context) (any, error) {
	record, err := s.named(ctx, c)
	if err != nil {
		return nil, err
	}
	if record.Order == "" {
		return nil, fhir.Errorf(fhir.NotFound, "%s is only stored. It belongs to no order.", record.Ref)
	}
	run := c.Query("run")
	if id, err := uuid.Parse(run); run != "" && (err != nil || id.String() != run) {
		return nil, fhir.Errorf(fhir.NotFound, "%s is not the id of a run. Leave run out to list them.", fhir.Quote(run))
	}
	history, err := s.readHistory(ctx, record.Order, run)
	if isAbsent(err) {
		return nil, fhir.Errorf(fhir.NotFound, "Temporal has no history for this order or run: "+
			"it has not started, or its retention has passed. The lasting record is Provenance?target=%s.", record.Ref)
	}
	if err != nil {
		return nil, fhir.Errorf(fhir.Unavailable, "Temporal did not answer: %v.", err)
	}
	return json.MarshalIndent(history, "", "  ")
}

// readHistory returns one run alone, or with "" the latest and all others.
func (s *server) readHistory(ctx context.Context, id order.ID, run string) (h orderHistory, err error) {
	described, err := s.Temporal.Client.DescribeWorkflowExecution(ctx, command.WorkflowID(id), run)
	if err != nil {
		return h, err
	}
	h.Run = command.RunOf(described.GetWorkflowExecutionInfo())
	if h.Events, err = s.readEvents(ctx, id, h.ID); err != nil || run != "" {
		return h, err
	}
	listing, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	others, err := command.OtherRuns(listing, s.Temporal.Client, id, h.ID)
	if err != nil {
		h.Problem = "Temporal did not list the order's other runs: " + err.Error()
	}
	count := len(h.Events)
	for _, other := range others {
		var events []json.RawMessage
		if count < mostEvents {
			if events, err = s.readEvents(ctx, id, other.ID); isAbsent(err) { // Its retention has just passed.
				continue
			} else if err != nil {
				return h, err
			}
		}
		h.Runs, count = append(h.Runs, runHistory{other, events}), count+len(events)
	}
	return h, nil
}

func (s *server) readEvents(ctx context.Context, id order.ID, run string) ([]json.RawMessage, error) {
	var all []json.RawMessage
	events := s.Temporal.Client.GetWorkflowHistory(ctx, command.WorkflowID(id), run, false, enums.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT)
	for events.HasNext() {
		event, err := events.Next()
		if err != nil {
			return nil, err
		}
		data, err := temporalproto.CustomJSONMarshalOptions{}.Marshal(event)
		if err != nil {
			return nil, err
		}
		all = append(all, data)
	}
	return all, nil
}

func isAbsent(err error) bool {
	_, absent := errors.AsType[*serviceerror.NotFound](err)
	return absent
}
