package command

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// prepare finds each step's target, resolves the references among the steps,
// and locks the orders that they are seen to touch, along with any given.
func (x *execution) prepare(ctx context.Context, also ...order.ID) error {
	var names []string
	for _, s := range x.steps {
		names = append(names, x.lockNames(s)...)
	}
	x.tx.LockNames(names...)

	conditions, targets := map[string]*step{}, map[fhir.Ref]*step{}
	err := x.each(x.steps, func(s *step) error {
		if err := x.identify(ctx, s, conditions); err != nil || !s.Writes() || s.Kind == interaction.Operate || s.answer.status != 0 {
			return err
		}
		if first := targets[s.target]; first != nil {
			return fhir.Errorf(fhir.Unreadable, "%s is also written by %s. A transaction may write a resource once.",
				s.target, interaction.EntryPath(first.position)).At("request.url")
		}
		targets[s.target] = s
		return nil
	})
	if err == nil && x.cmd.Form != Alone {
		err = x.link(ctx, conditions)
	}
	if err != nil {
		return err
	}
	refs := x.existingTargets()
	for _, s := range x.steps {
		s.fingerprint = stepFingerprint(x.caller, s.Interaction)
		refs = append(refs, restsOn(x.cmd.Base, s.Interaction)...)
	}
	if len(also) == 1 && len(x.steps) == 1 && x.steps[0].Kind == interaction.Operate && x.steps[0].Type == "Task" && len(refs) == 1 {
		refs = nil // Its order is the one given.
	}
	ids, err := x.tx.OrdersOf(ctx, slices.DeleteFunc(refs, func(ref fhir.Ref) bool { return ref.Type != "Task" && !fhir.IsRequestType(ref.Type) })...)
	if err != nil {
		return err
	}
	return x.lockOrders(ctx, append(ids, also...)...)
}

// lockNames names the things that a step may create only if nobody else has.
func (x *execution) lockNames(s *step) []string {
	var names []string
	if s.Condition() != "" {
		names = append(names, conditionName(s.Type, s.Condition()))
	}
	for _, ref := range append(restsOn(x.cmd.Base, s.Interaction), s.Ref()) {
		if fhir.IsRequestType(ref.Type) && ref.ID != "" && s.Writes() {
			names = append(names, ref.String())
		}
	}
	return names
}

// conditionName is the same however a search is spelled.
func conditionName(resourceType, query string) string {
	values, _ := search.Split(query)
	values.Del("_format")
	values.Del("_pretty")
	return resourceType + "?" + values.Encode()
}

// restsOn returns the Requests and Tasks that a step's Task or $fulfill names.
func restsOn(base fhir.Base, in interaction.Interaction) []fhir.Ref {
	switch body := in.Resource; {
	case body == nil:
		return nil
	case in.Operation == string(order.Fulfill):
		return base.Locals(body.All("parameter.valueReference"))
	case strings.HasPrefix(in.Operation, "initiate-"):
		return base.Locals(body.Origins())
	case body.Type() == "Task":
		return base.Locals(slices.Concat(body.All("focus"), body.All("basedOn"), body.All("partOf")))
	default:
		return nil
	}
}

func (x *execution) existingTargets() []fhir.Ref {
	var refs []fhir.Ref
	for _, s := range x.steps {
		if s.Writes() && s.Kind != interaction.Create && s.target.ID != "" && s.answer.status == 0 {
			refs = append(refs, s.target)
		}
	}
	return refs
}

func newRef(resourceType string) fhir.Ref { return fhir.Ref{Type: resourceType, ID: uuid.NewString()} }

func (x *execution) identify(ctx context.Context, s *step, conditions map[string]*step) error {
	s.target = s.Ref()
	if copied, err := x.copyOfParty(ctx, s); copied || err != nil {
		return err
	}
	if s.Kind == interaction.Create {
		s.target = newRef(s.Type)
	}
	if s.Condition() == "" {
		return nil
	}
	name := conditionName(s.Type, s.Condition())
	if first := conditions[name]; first != nil {
		if s.target = first.target; s.Kind == interaction.Create {
			s.answer.status = http.StatusOK
			x.afterwards(s, func() error { s.answer.records = first.answer.records; return nil })
		}
		return nil
	}
	if s.Kind != interaction.Delete {
		conditions[name] = s
	}
	match, err := x.match(ctx, s.Type, s.Condition())
	if err != nil {
		return err
	}
	return x.aim(ctx, s, match)
}

// aim points a conditional step at what its search found, which may be nothing.
func (x *execution) aim(ctx context.Context, s *step, match *store.Record) error {
	own := s.Resource.Value().Get("id").String()
	switch {
	case match != nil && s.Kind == interaction.Update && own != "" && own != match.Ref.ID:
		return fhir.Errorf(fhir.Unreadable, "The search finds %s, but the body's id is %s.", match.Ref, fhir.Quote(own)).At(s.Type + ".id")
	case match != nil:
		if s.target = match.Ref; s.Kind == interaction.Create {
			s.answer.is(http.StatusOK, match)
		}
	case s.Kind == interaction.Patch:
		return fhir.Errorf(fhir.NotFound, "No %s matches the search.", s.Type)
	case s.Kind == interaction.Delete:
		s.answer.is(http.StatusNoContent)
	case s.Kind == interaction.Update && own == "":
		s.target = newRef(s.Type)
	case s.Kind == interaction.Update:
		s.target.ID = own
		if taken, err := x.tx.ReadAll(ctx, order.Server, s.target); len(taken) > 0 || err != nil {
			return firstError(err, fhir.Errorf(fhir.Conflict, "Nothing matches the search, and the id of %s is taken. Leave the id out.", s.target).At(s.Type+".id"))
		}
	}
	return nil
}

func firstError(err error, refusal *fhir.Error) error {
	if err != nil {
		return err
	}
	return refusal
}

// match returns the one resource that a condition finds among those that the caller reads, or nil.
func (x *execution) match(ctx context.Context, resourceType, condition string) (*store.Record, error) {
	q, err := x.view.Parser().Condition(resourceType, condition)
	if err != nil {
		return nil, err
	}
	page, err := x.tx.Search(ctx, x.caller, q)
	if len(page.Records) > 1 || page.Next != nil {
		return nil, fhir.Errorf(fhir.Ambiguous, "More than one %s matches %s. Narrow the search.", resourceType, fhir.Quote(condition))
	}
	if len(page.Records) == 0 {
		return nil, err
	}
	return page.Records[0], err
}

// copyOfParty answers an entry that resends a registered party's Organization with ours.
func (x *execution) copyOfParty(ctx context.Context, s *step) (bool, error) {
	if x.cmd.Form == Alone || s.Type != "Organization" || (s.Kind != interaction.Create && s.Kind != interaction.Update) {
		return false, nil
	}
	if s.ID != "" {
		s.Resource.Set("id", fhir.Text(s.ID))
	}
	party, err := x.directory.Registered(ctx, s.Resource)
	if party == "" || err != nil {
		return false, err
	}
	s.target = organization(party)
	ours, err := x.tx.Read(ctx, x.caller, s.target)
	s.answer.is(http.StatusOK, ours)
	return true, err
}

// checkVersion applies If-Match and If-None-Match. For a resource that the
// caller cannot read it says nothing, and the step itself is refused.
func (x *execution) checkVersion(ctx context.Context, s *step) error {
	if !s.Writes() || s.Kind == interaction.Create || s.target.ID == "" || s.answer.status != 0 || s.IfMatch+s.IfNoneMatch == "" {
		return nil
	}
	record := x.tx.Held(s.target)
	if !record.Exists() {
		if s.IfMatch != "" && s.Kind == interaction.Update {
			return fhir.Errorf(fhir.Stale, "If-Match names a version, but %s does not exist.", s.target).At("http.If-Match")
		}
		return nil
	}
	seen, err := x.seen(ctx, record)
	switch {
	case seen == nil:
		return err
	case s.IfMatch != "" && !interaction.Names(s.IfMatch, seen.Version):
		return fhir.Errorf(fhir.Stale, "If-Match is %s, but %s is now at %s. Read it again.",
			fhir.Quote(s.IfMatch), s.target, interaction.ETag(seen.Version)).At("http.If-Match")
	case interaction.Names(s.IfNoneMatch, seen.Version):
		return fhir.Errorf(fhir.Stale, "If-None-Match is %s, but %s exists.", fhir.Quote(s.IfNoneMatch), s.target).At("http.If-None-Match")
	default:
		return nil
	}
}
