package command

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/operatorservice/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/workflowservice/v1"
)

// A workflow task that sets a search attribute which the namespace lacks fails, again and again. So each
// process keeps asking whether they are there, and workflows set them only while they are.

const (
	// registrationEvery is longer than Temporal's services take to hear of a change to a namespace, which is two seconds.
	registrationEvery = 5 * time.Second
	// retypeEvery is how often types that were wrong are listed again.
	retypeEvery = time.Minute

	// probe matches nothing, and is refused unless the namespace has every attribute. It needs only the right to read, and unlike
	// ListSearchAttributes it can be repeated: on a SQL store the server opens a connection for each of those, and never closes it.
	probe = `WorkflowId = 'none' AND OrderPlacer = '' AND OrderPriority = '' AND OrderStage = '' AND OrderWaitingFor = '' ` +
		`AND OrderOverdue = true AND OrderDeadline > '2000-01-01T00:00:00Z'`
)

// registration is what a process knows of the namespace's search attributes.
type registration struct {
	usable atomic.Bool

	mu sync.Mutex
	// answered is set once a probe has had an answer, and seen while the last answer was that all are there.
	answered, seen bool
	// mistyped is set if one has another type, as the server said at the time listed.
	mistyped bool
	listed   time.Time
}

// HasSearchAttributes reports whether workflows may set their search attributes.
func (t *Temporal) HasSearchAttributes() bool { return t.registration.usable.Load() }

// WatchSearchAttributes keeps HasSearchAttributes up to date, until the context ends.
func (t *Temporal) WatchSearchAttributes(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(registrationEvery):
			t.checkSearchAttributes(ctx, true)
		}
	}
}

// FindSearchAttributes gives HasSearchAttributes its first value, unless it has one. It waits for Temporal only briefly.
func (t *Temporal) FindSearchAttributes(ctx context.Context) { t.checkSearchAttributes(ctx, false) }

// checkSearchAttributes changes nothing if Temporal does not answer.
func (t *Temporal) checkSearchAttributes(ctx context.Context, again bool) {
	r := &t.registration
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.answered && !again {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 2*signalWait)
	defer cancel()
	_, err := t.Client.CountWorkflow(ctx, &workflowservice.CountWorkflowExecutionsRequest{Namespace: t.Namespace, Query: probe})
	if _, missing := errors.AsType[*serviceerror.InvalidArgument](err); err != nil && !missing {
		return
	}
	if err == nil && (!r.seen || (r.mistyped && time.Since(r.listed) > retypeEvery)) {
		// A query cannot tell a keyword from a list of them. Where listing is not allowed, the probe has to do.
		_, err := t.missingSearchAttributes(ctx)
		r.mistyped, r.listed = errors.Is(err, errMistyped), time.Now()
	}
	// Attributes that have only just been added are left until the next time, when the history service knows of them too.
	r.usable.Store(err == nil && !r.mistyped && (r.seen || !r.answered))
	r.answered, r.seen = true, err == nil
}

var errMistyped = errors.New("remove it, or give Orderloop a namespace of its own")

func (t *Temporal) missingSearchAttributes(ctx context.Context) (map[string]enums.IndexedValueType, error) {
	listed, err := t.Client.OperatorService().ListSearchAttributes(ctx, &operatorservice.ListSearchAttributesRequest{Namespace: t.Namespace})
	if err != nil {
		return nil, fmt.Errorf("list the search attributes: %w", err)
	}
	missing := AttributeTypes()
	for _, name := range slices.Sorted(maps.Keys(missing)) {
		if has, exists := listed.GetCustomAttributes()[name]; exists && has != missing[name] {
			return nil, fmt.Errorf("the search attribute %s has the type %s, and must be %s; %w", name, has, missing[name], errMistyped)
		} else if exists {
			delete(missing, name)
		}
	}
	return missing, nil
}

// RegisterSearchAttributes adds the search attributes that the namespace lacks, and returns their names.
func (t *Temporal) RegisterSearchAttributes(ctx context.Context) ([]string, error) {
	missing, err := t.missingSearchAttributes(ctx)
	if len(missing) == 0 {
		return nil, err
	}
	request := &operatorservice.AddSearchAttributesRequest{Namespace: t.Namespace, SearchAttributes: missing}
	if _, err := t.Client.OperatorService().AddSearchAttributes(ctx, request); err != nil {
		return nil, fmt.Errorf("add the search attributes: %w", err)
	}
	return slices.Sorted(maps.Keys(missing)), nil
}
