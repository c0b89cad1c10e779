package presenter

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/worklist"
)

// Row is one order on a worklist.
type Row struct {
	Order      order.ID        `json:"order"`
	Number     order.Number    `json:"number"`
	Task       string          `json:"task"`
	Service    string          `json:"service"`
	Patient    Patient         `json:"patient"`
	Placer     Party           `json:"placer"`
	Fulfiller  Party           `json:"fulfiller"`
	Status     order.Status    `json:"status"`
	Priority   string          `json:"priority"`
	Open       bool            `json:"open"`
	Flags      []worklist.Flag `json:"flags"`
	Stage      order.Stage     `json:"stage,omitempty"`
	WaitingFor Party           `json:"waiting_for,omitzero"`
	Since      time.Time       `json:"since,omitzero"`
	Due        time.Time       `json:"due,omitzero"`
	// Placed is when its Request, or else its Task, was stored.
	Placed time.Time `json:"placed"`
	// Indication is why it was ordered, and Reason why it stands as it does.
	Indication string `json:"indication,omitempty"`
	Reason     string `json:"reason,omitempty"`
	// Ours is set if it waits for the viewer. Assignee names the viewer's colleague who has it.
	Ours        bool               `json:"waiting_for_us,omitempty"`
	Assignee    string             `json:"assignee,omitempty"`
	AssigneeKey worklist.PersonKey `json:"-"`
	// PatientID is set if the viewer reads the patient's own record.
	PatientID string `json:"-"`

	requestRef fhir.Ref
}

// NeedsReview reports whether a result waits to be looked at, so that the order must be opened by itself.
func (r Row) NeedsReview() bool {
	return slices.Contains(r.Flags, worklist.Critical) || slices.Contains(r.Flags, worklist.Review)
}

// Stands says in a few words how the order stands.
func (r Row) Stands() string {
	if r.Stage == "" && !r.Open && r.Status == order.Completed {
		return "Done"
	}
	return cmp.Or(StageName(r.Stage), StatusName(string(r.Status)))
}

// List is one page of a worklist.
type List struct {
	Rows []Row `json:"orders"`
	// Next is empty on the last page.
	Next string `json:"next,omitempty"`
}

// Count returns how many orders a view has, up to a limit. It takes no notice of the filter's Text.
func (p *Presenter) Count(ctx context.Context, f Filter, limit int) (int, error) {
	q, err := p.query(ctx, f)
	if err != nil {
		return 0, err
	}
	q.Count = limit
	return p.Store.WorklistCount(ctx, p.Actor.Party, q)
}

// List returns up to count of the viewer's orders, those that need attention first.
func (p *Presenter) List(ctx context.Context, f Filter, count int) (List, error) {
	q, err := p.query(ctx, f)
	if err != nil {
		return List{}, err
	}
	q.Count = count + 1
	items, err := p.Store.Worklist(ctx, p.Actor.Party, q)
	if err != nil {
		return List{}, err
	}
	var list List
	if len(items) > count {
		items, list.Next = items[:count], cursor(items[count-1])
	}
	list.Rows, err = p.rows(ctx, items)
	return list, err
}

func (p *Presenter) rows(ctx context.Context, items []worklist.Item) ([]Row, error) {
	var refs []fhir.Ref
	for _, item := range items {
		refs = append(refs, item.Task.Ref(), item.Request)
		if item.Waited != "" {
			refs = append(refs, item.Waited.Ref())
		}
	}
	if err := p.load(ctx, refs...); err != nil {
		return nil, err
	}
	if err := p.loadLinked(ctx, refs, append([]string{"reasonReference"}, namingElements...)...); err != nil {
		return nil, err
	}
	questions, err := p.openQuestions(ctx, items)
	if err != nil {
		return nil, err
	}
	rows := []Row{}
	for _, item := range items {
		if request, task := p.read[item.Request], p.read[item.Task.Ref()]; task != nil {
			fulfiller := p.owner(task)
			if item.Stage == order.StageSelect {
				fulfiller = Party{Name: "those who were asked for offers"}
			}
			rows = append(rows, Row{
				Order: item.Order, Task: task.Ref.String(), Service: shorten(p.service(request, task), 200), Patient: p.patient(request, task),
				Placer: p.Party(item.Placer), Fulfiller: fulfiller, Status: item.Status, Priority: item.Priority,
				Open: item.Open(), Flags: append([]worklist.Flag{}, item.At(p.Now)...),
				Stage: item.Stage, WaitingFor: p.Party(item.WaitingFor), Since: item.Since, Due: item.Due,
				Number: item.Number, Ours: item.Ours, Assignee: item.AssigneeName, AssigneeKey: item.Assignee, PatientID: p.patientID(request, task),
				Placed: cmp.Or(request, task).Created, requestRef: item.Request,
				Indication: shorten(p.indication(request, task), 120), Reason: shorten(cmp.Or(questions[task.Ref], p.stateReason(item)), 160),
			})
		}
	}
	return rows, nil
}

// Isolate keeps a name that reads from right to left from reordering the plain text around it.
func Isolate(name string) string { return isolate(name) }
