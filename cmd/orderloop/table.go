package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/orderloop/orderloop/internal/presenter"
)

// table lays orders out for a terminal.
type table struct{ *tabwriter.Writer }

func newTable(out io.Writer) table { return table{tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)} }

// row writes one line. Users' text can neither start another nor steer the terminal.
func (t table) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = strings.Map(func(r rune) rune {
			if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
				return ' '
			}
			return r
		}, fmt.Sprint(cell))
	}
	say(t, "%s", strings.Join(texts, "\t"))
}

func joined[T any](values []T) string { return strings.Trim(fmt.Sprint(values), "[]") }

func (t table) list(d *presenter.Presenter, list presenter.List) {
	if len(list.Rows) == 0 {
		t.row("No order matches. Try --show all.")
		return
	}
	t.row("ORDER", "SERVICE", "PATIENT", "PLACER", "FULFILLER", "STAGE", "WAITING FOR", "ATTENTION")
	for _, r := range list.Rows {
		t.row(r.Order, r.Service, r.Patient.Name, r.Placer.Name, r.Fulfiller.Name, r.Stands(), waiting(d, r), joined(r.Flags))
	}
	if list.Next != "" {
		t.row("There are more: add --after " + list.Next)
	}
}

func waiting(d *presenter.Presenter, r presenter.Row) string {
	if r.Stage == "" {
		return "-"
	}
	return r.WaitingFor.Name + ", " + presenter.Length(d.Now.Sub(r.Since))
}

func (t table) facts(facts []presenter.Fact) {
	for _, fact := range facts {
		t.row("  "+fact.Label, fact.Text)
	}
}

func (t table) order(d *presenter.Presenter, o *presenter.Order) {
	t.row("Order", o.Order)
	t.facts([]presenter.Fact{
		{Label: "Service", Text: o.Service}, {Label: "Patient", Text: strings.TrimSpace(o.Patient.Name + " " + o.Patient.Born + " " + o.Patient.Identifier)},
		{Label: "Placer", Text: o.Placer.Name}, {Label: "Priority", Text: o.Priority}, {Label: "Stage", Text: o.Stands()},
		{Label: "Waiting for", Text: waiting(d, o.Row)}, {Label: "Attention", Text: joined(o.Flags)},
	})
	if r := o.Request; r != nil {
		t.row("Request", r.Ref+", "+r.Status)
		t.facts(r.Facts)
	}
	attached := func(all []presenter.Attached) {
		for _, a := range all {
			t.row("  "+a.Label, strings.TrimSpace(a.Text+" "+a.Ref))
			t.facts(a.Facts)
		}
	}
	for _, task := range o.Tasks {
		t.row(task.Title, task.Ref+", "+task.Status+", for "+task.Owner.Name)
		t.facts(task.Facts)
		attached(slices.Concat(task.Inputs, task.Outputs))
	}
	if len(o.Chain) > 0 {
		t.row("Guideline", "")
		attached(o.Chain)
	}
	if len(o.Results) > 0 {
		t.row("Related", "")
		attached(o.Results)
	}
	for _, deadline := range o.Deadlines {
		if deadline.Paused {
			t.row("Deadline", presenter.StageName(deadline.Stage)+": paused")
			continue
		}
		t.row("Deadline", presenter.StageName(deadline.Stage)+": "+d.When(deadline.Due))
		for _, step := range deadline.Steps {
			t.row("  "+string(step.Do), d.When(step.At))
		}
	}
}

func (t table) timeline(d *presenter.Presenter, timeline presenter.Timeline) {
	t.row("WHEN", "WHAT", "WHY")
	for _, e := range slices.Backward(timeline.Events) {
		t.row(d.When(e.At), e.Who+" "+e.What, strings.Join(e.Why, "; "))
	}
}

func (t table) workflow(d *presenter.Presenter, w presenter.Workflow) {
	t.row(w.ID + ", run " + w.Run.ID + ": " + w.Run.Status)
	for _, e := range slices.Backward(w.Events) {
		t.row(e.ID, d.When(e.At), e.Kind, e.Detail)
	}
	for _, line := range w.Pending {
		t.row(line)
	}
}
