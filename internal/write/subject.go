package write

import (
	"context"
	"fmt"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/patient"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
)

// WrongPatientError refuses something that is about another patient than its order.
// If that is a result which the placer has been given already, RecordWrongPatient raises a review.
type WrongPatientError struct {
	Order order.ID
	// name is the result's name in its order, and attempt a hash of whom it was said to be about.
	name, attempt string
	// part is the resource that names the other patient.
	part    fhir.Ref
	refusal *fhir.Error
}

func (e *WrongPatientError) Error() string { return e.refusal.Error() }

// Unwrap returns the refusal that the caller is given.
func (e *WrongPatientError) Unwrap() error { return e.refusal }

// patients remembers whom a transaction has looked up, as the parts of a report all name the same person.
// Writing a Patient, or changing whom an order is for, empties it.
type patients struct {
	ofOrders  map[order.ID]patient.Subject
	mentioned map[string]patient.Subject
}

func (x *transaction) forgetPatients() {
	x.patients = patients{map[order.ID]patient.Subject{}, map[string]patient.Subject{}}
}

// subjectOf returns whom an order is for.
func (x *transaction) subjectOf(ctx context.Context, o *store.Order) (s patient.Subject, err error) {
	s, known := x.patients.ofOrders[o.ID]
	if !known {
		if s, err = x.view.SubjectOf(ctx, o); err == nil && len(o.Tasks) > 0 {
			x.patients.ofOrders[o.ID] = s
		}
	}
	return s, err
}

// compareWith says whether a mention is of the order's patient.
func (x *transaction) compareWith(ctx context.Context, o *store.Order, m query.Mention) (match patient.Match, got patient.Subject, err error) {
	if m.Reference == nil {
		return patient.Unknown, got, nil
	}
	if m.Inline == nil && !m.Local.IsZero() && m.Local == o.Subject && m.Reference.Get("identifier") == nil {
		return patient.Same, got, nil
	}
	want, err := x.subjectOf(ctx, o)
	if err != nil {
		return patient.Unknown, got, err
	}
	key := digest(m.Writer, m.Local, m.Reference.Fingerprint(), m.Inline.Value().Fingerprint())
	got, known := x.patients.mentioned[key]
	if !known {
		if got, err = x.view.Subject(ctx, m); err != nil {
			return patient.Unknown, got, err
		}
		x.patients.mentioned[key] = got
	}
	return patient.Compare(want, got), got, nil
}

// checkAbout refuses a version of a record that is about another patient than the order is.
func (x *transaction) checkAbout(ctx context.Context, o *store.Order, record *store.Record, resource *fhir.Resource) error {
	if x.caller == order.Operator {
		return nil
	}
	return x.checkMention(ctx, o, x.view.Mention(record, resource, resource.About()), record, resource)
}

func (x *transaction) checkMention(ctx context.Context, o *store.Order, m query.Mention, holder *store.Record, resource *fhir.Resource) error {
	match, got, err := x.compareWith(ctx, o, m)
	if match != patient.Different {
		return err
	}
	want, err := x.subjectOf(ctx, o)
	if err != nil {
		return err
	}
	what, name := "The "+resource.Type(), holder.Ref.String()
	if holder.Version > 0 && resource.Type() == holder.Ref.Type {
		what = name
	} else if holder.Ref.Type == "Task" && resource.Type() != "Task" {
		name = "#" + resource.ID()
	}
	refusal := fhir.Errorf(fhir.Invalid, "%s is about another patient, %s, but the order is for %s.", what, got.Name, want.Name)
	return &WrongPatientError{o.ID, name, digest(name, fmt.Sprint(got.Name, got.Current)), holder.Ref, refusal.At(resource.Type())}
}

// compareSubjects says whether one resource is about the patient of another. Each is, or will be, a version of its record.
func (x *transaction) compareSubjects(ctx context.Context, wanted *store.Record, want *fhir.Resource, given *store.Record, got *fhir.Resource) (patient.Match, error) {
	if want.About() == nil || got.About() == nil {
		return patient.Unknown, nil
	}
	a, b := x.view.Mention(wanted, want, want.About()), x.view.Mention(given, got, got.About())
	if a.Reference.Equal(b.Reference) && a.Inline.Value().Equal(b.Inline.Value()) {
		return patient.Same, nil
	}
	first, err := x.view.Wanted(ctx, a)
	if err != nil {
		return patient.Unknown, err
	}
	second, err := x.view.Wanted(ctx, b)
	return patient.Compare(first, second), err
}

// checkSameSubject refuses a resource that belongs with a Request, and is about another patient.
func (x *transaction) checkSameSubject(ctx context.Context, request, record *store.Record, resource *fhir.Resource) error {
	match, err := x.compareSubjects(ctx, request, request.Resource, record, resource)
	if match != patient.Different || x.caller == order.Operator {
		return err
	}
	return fhir.Errorf(fhir.Invalid, "The %s is about another patient, %s, but %s is for %s.", resource.Type(),
		fhir.Plain(resource.About().With("display", nil)), request.Ref, fhir.Plain(request.Resource.About().With("display", nil))).At(resource.Type())
}

// keepsPatient reports whether the next version of a Request or a Task is known to be for the same person, however it names them.
func (x *transaction) keepsPatient(ctx context.Context, record *store.Record, next *fhir.Resource) (bool, error) {
	was, now := record.Resource.About(), next.About()
	bare := func(reference *fhir.Element) *fhir.Element {
		return reference.With("display", nil).With("_display", nil)
	}
	if (was.Get("reference") != nil || was.Get("identifier") != nil) && bare(was).Equal(bare(now)) && len(fhir.ContainedIDs(was)) == 0 {
		return true, nil
	}
	match, err := x.compareSubjects(ctx, record, record.Resource, record, next)
	return match == patient.Same, err
}

// checkStaysAbout refuses to move something that an order rests on to another patient. Those who were given it
// go on reading it, even if it is no longer a result of their order. Before is nil if only its Patient has changed.
func (x *transaction) checkStaysAbout(ctx context.Context, record *store.Record, before *fhir.Resource) error {
	now := record.Resource
	if x.caller == order.Operator || now.About() == nil || (before != nil && now.About().Equal(before.About()) && now.SameAs(before, "contained")) {
		return nil
	}
	holders, err := x.tx.Holders(ctx, record)
	for id := range holders {
		o, err := x.tx.Order(ctx, id)
		if err != nil {
			return err
		}
		if o == nil { // It is being placed by this very command.
			continue
		}
		if x.caller == o.Placer {
			if before == nil { // Its own correction of a Patient is never refused.
				continue
			}
			if match, _, err := x.compareWith(ctx, o, x.view.Mention(record, before, before.About())); err != nil {
				return err
			} else if match == patient.Different { // It was background about somebody else all along.
				continue
			}
		}
		if err := x.checkAbout(ctx, o, record, now); err != nil {
			return err
		}
	}
	return err
}
