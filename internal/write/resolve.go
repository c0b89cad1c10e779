package write

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/bundle"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// resolver finds what each entry writes, before anything is written.
type resolver struct {
	*transaction
	*entryList
	orders *orderSet
}

// resolve finds each entry's target, resolves the references among the entries,
// and locks the orders that they are seen to touch, along with any given.
func (x *resolver) resolve(ctx context.Context, also ...order.ID) error {
	var names []string
	for _, e := range x.entries {
		names = append(names, x.lockNames(e)...)
	}
	x.tx.LockNames(names...)

	conditions, targets := map[string]*entry{}, map[fhir.Ref]*entry{}
	err := x.each(x.entries, func(e *entry) error {
		if err := x.findTarget(ctx, e, conditions); err != nil || !e.Writes() || e.Kind == interaction.Operate || e.answer.status != 0 {
			return err
		}
		if first := targets[e.Target]; first != nil {
			return fhir.Errorf(fhir.Unreadable, "%s is also written by %s. A transaction may write a resource once.",
				e.Target, interaction.EntryPath(first.position)).At("request.url")
		}
		targets[e.Target] = e
		return nil
	})
	if err == nil && x.cmd.Form != Alone {
		err = x.link(ctx, conditions)
	}
	if err != nil {
		return err
	}
	refs := x.existingTargets()
	for _, e := range x.entries {
		e.fingerprint = entryFingerprint(x.caller, e.Interaction)
		refs = append(refs, bundle.Dependencies(x.cmd.Base, e.Interaction)...)
	}
	if len(also) == 1 && len(x.entries) == 1 && x.entries[0].Kind == interaction.Operate && x.entries[0].Type == "Task" && len(refs) == 1 {
		refs = nil // Its order is the one given.
	}
	ids, err := x.tx.OrdersOf(ctx, slices.DeleteFunc(refs, func(ref fhir.Ref) bool { return ref.Type != "Task" && !fhir.IsRequestType(ref.Type) })...)
	if err != nil {
		return err
	}
	return x.orders.lock(ctx, append(ids, also...)...)
}

// lockNames names the things that an entry may create only if nobody else has.
func (x *resolver) lockNames(e *entry) []string {
	var names []string
	if e.Condition() != "" {
		names = append(names, conditionName(e.Type, e.Condition()))
	}
	for _, ref := range append(bundle.Dependencies(x.cmd.Base, e.Interaction), e.Ref()) {
		if fhir.IsRequestType(ref.Type) && ref.ID != "" && e.Writes() {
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

func (x *resolver) existingTargets() []fhir.Ref {
	var refs []fhir.Ref
	for _, e := range x.entries {
		if e.Writes() && e.Kind != interaction.Create && e.Target.ID != "" && e.answer.status == 0 {
			refs = append(refs, e.Target)
		}
	}
	return refs
}

func (x *resolver) findTarget(ctx context.Context, e *entry, conditions map[string]*entry) error {
	e.Target = e.Ref()
	if copied, err := x.copyOfParty(ctx, e); copied || err != nil {
		return err
	}
	if e.Kind == interaction.Create {
		e.Target = newRef(e.Type)
	}
	if e.Condition() == "" {
		return nil
	}
	name := conditionName(e.Type, e.Condition())
	if first := conditions[name]; first != nil {
		if e.Target = first.Target; e.Kind == interaction.Create {
			e.answer.status = http.StatusOK
			x.afterAll(e, func() error { e.answer.records = first.answer.records; return nil })
		}
		return nil
	}
	if e.Kind != interaction.Delete {
		conditions[name] = e
	}
	match, err := x.match(ctx, e.Type, e.Condition())
	if err != nil {
		return err
	}
	return x.targetMatch(ctx, e, match)
}

// targetMatch points a conditional entry at what its search found, which may be nothing.
func (x *resolver) targetMatch(ctx context.Context, e *entry, match *store.Record) error {
	own := e.Resource.Value().Get("id").String()
	switch {
	case match != nil && e.Kind == interaction.Update && own != "" && own != match.Ref.ID:
		return fhir.Errorf(fhir.Unreadable, "The search finds %s, but the body's id is %s.", match.Ref, fhir.Quote(own)).At(e.Type + ".id")
	case match != nil:
		if e.Target = match.Ref; e.Kind == interaction.Create {
			e.answer.set(http.StatusOK, match)
		}
	case e.Kind == interaction.Patch:
		return fhir.Errorf(fhir.NotFound, "No %s matches the search.", e.Type)
	case e.Kind == interaction.Delete:
		e.answer.set(http.StatusNoContent)
	case e.Kind == interaction.Update && own == "":
		e.Target = newRef(e.Type)
	case e.Kind == interaction.Update:
		e.Target.ID = own
		if taken, err := x.tx.ReadAll(ctx, order.Server, e.Target); len(taken) > 0 || err != nil {
			return fhir.ErrorOr(err, fhir.Errorf(fhir.Conflict, "Nothing matches the search, and the id of %s is taken. Leave the id out.", e.Target).At(e.Type+".id"))
		}
	}
	return nil
}

// match returns the one resource that a condition finds among those that the caller reads, or nil.
func (x *resolver) match(ctx context.Context, resourceType, condition string) (*store.Record, error) {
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
func (x *resolver) copyOfParty(ctx context.Context, e *entry) (bool, error) {
	if x.cmd.Form == Alone || e.Type != "Organization" || (e.Kind != interaction.Create && e.Kind != interaction.Update) {
		return false, nil
	}
	if e.ID != "" {
		e.Resource.Set("id", fhir.Text(e.ID))
	}
	party, err := x.directory.Registered(ctx, e.Resource)
	if party == "" || err != nil {
		return false, err
	}
	if e.ID != "" && e.ID != string(party) && x.cmd.Form != Translated {
		if x.caller == order.Operator { // It keeps the directory, and has chosen this id for an entry.
			return false, nil
		}
		e.answer.warn("It has an identifier of " + party.Organization().String() + ", so it was not stored under its own id. Refer to that one.")
	}
	e.Target = party.Organization()
	ours, err := x.tx.Read(ctx, x.caller, e.Target)
	e.answer.set(http.StatusOK, ours)
	return true, err
}

// checkVersion applies If-Match and If-None-Match. For a resource that the
// caller cannot read it says nothing, and the entry itself is refused.
func (x *resolver) checkVersion(ctx context.Context, e *entry) error {
	if !e.Writes() || e.Kind == interaction.Create || e.Target.ID == "" || e.answer.status != 0 || e.IfMatch+e.IfNoneMatch == "" {
		return nil
	}
	record := x.tx.Held(e.Target)
	if !record.Exists() {
		if e.IfMatch != "" && e.Kind == interaction.Update {
			return fhir.Errorf(fhir.Stale, "If-Match names a version, but %s does not exist.", e.Target).At("http.If-Match")
		}
		return nil
	}
	seen, err := x.readable(ctx, record)
	switch {
	case seen == nil:
		return err
	case e.IfMatch != "" && !interaction.Names(e.IfMatch, seen.Version):
		return fhir.Errorf(fhir.Stale, "If-Match is %s, but %s is now at %s. Read it again.",
			fhir.Quote(e.IfMatch), e.Target, interaction.ETag(seen.Version)).At("http.If-Match")
	case interaction.Names(e.IfNoneMatch, seen.Version):
		return fhir.Errorf(fhir.Stale, "If-None-Match is %s, but %s exists.", fhir.Quote(e.IfNoneMatch), e.Target).At("http.If-None-Match")
	default:
		return nil
	}
}
