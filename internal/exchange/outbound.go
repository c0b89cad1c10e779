package exchange

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// origin returns the URL on the partner's server that one of its resources here came from, or "".
func (t *turn) origin(record *store.Record) string {
	if record == nil || record.Creator != t.channel.Party {
		return ""
	}
	if source := record.Resource.First("meta.source").String(); serverOf(source) != "" && t.client.Endpoints.Hold(source) {
		return source
	}
	return ""
}

// export returns a resource as the partner is to have it: with its own URLs for
// what came from it, and our absolute ones for the rest.
func (t *turn) export(ctx context.Context, record *store.Record) (*fhir.Resource, error) {
	resource := record.Resource.Clone().Set("id", nil).Set("relevantHistory", nil)
	meta := resource.Get("meta").With("versionId", nil).With("lastUpdated", nil)
	if meta.Get("source") == nil || record.Creator != t.channel.Party {
		meta = meta.With("source", fhir.Text(t.base.URL(record.Ref.String())))
	}
	targets, err := t.db.ReadAll(ctx, t.channel.Party, record.Locals(resource.Links(func(string) bool { return true })...)...)
	target := func(link string) (fhir.Ref, *store.Record) {
		ref := cmp.Or(record.Locals(link)...)
		if i := slices.IndexFunc(targets, func(r *store.Record) bool { return r.Ref == ref }); i >= 0 {
			return ref, targets[i]
		}
		return ref, nil
	}
	for _, name := range []string{"subject", "patient", "for"} { // For a partner that cannot call us back.
		reference := resource.Get(name)
		if _, patient := target(reference.Get("reference").String()); patient != nil && reference.Get("identifier") == nil && reference.Get("display") == nil {
			resource.Set(name, reference.With("identifier", patient.Resource.First("identifier").With("assigner", nil)).
				With("display", fhir.Text(fhir.Plain(patient.Resource.First("name")))))
		}
	}
	resource.Relink(func(link string, isReference bool) string {
		switch ref, found := target(link); {
		case ref.IsZero() || (!isReference && ref.Type != "Binary"):
			return ""
		case t.origin(found) != "":
			return t.origin(found)
		default:
			return t.base.URL(ref.String())
		}
	})
	if resource.Type() == "Task" {
		resource.Set("note", fhir.List(slices.DeleteFunc(resource.All("note"), func(note *fhir.Element) bool {
			return note.First("extension.url").String() == fromParty && note.First("extension.valueString").String() == string(t.channel.Party)
		})...))
	}
	return resource.Set("meta", meta), err
}

// mark is the identifier by which we find our own copy of a resource on a partner's server.
func mark(record *store.Record) fhir.Identifier {
	return fhir.Identifier{System: fhir.SystemURI, Value: "urn:uuid:" + record.Key.String()}
}

// owner is how the partner's server knows a fulfiller.
func (t *turn) owner(fulfiller order.PartyID) *fhir.Element {
	if t.client.Owner != "" {
		return fhir.Reference(t.client.Owner)
	}
	return fhir.Reference("Organization/" + string(fulfiller))
}

// found looks for what an earlier turn may have created. It returns no URL only
// once it is safe to say that there is none: a call that went unanswered may still land.
func (t *turn) found(ctx context.Context, resourceType string, id fhir.Identifier, final bool) (fhirclient.Remote, error) {
	tried, ever := t.memory.Tried[id.Value]
	if !ever {
		return fhirclient.Remote{}, nil
	}
	remote, err := t.client.Find(ctx, resourceType, id)
	if errors.Is(err, fhirclient.ErrNoSearch) { // Somebody must ask. A retry is then their word that it did not arrive.
		delete(t.memory.Tried, id.Value)
		return remote, fhirclient.Refused("a call went unanswered, and the partner cannot be searched to see whether it arrived; ask them before you retry", "")
	}
	if err == nil && remote.URL == "" && final && time.Since(tried) < 2*t.Timeout {
		err = &fhirclient.Failure{Summary: "an earlier call may still reach the partner", Throttled: true}
	}
	return remote, err
}

// create makes a resource on the partner's server once, however often it is called:
// it looks for an earlier try's, and asks for a conditional create as well.
func (t *turn) create(ctx context.Context, resource *fhir.Resource, id fhir.Identifier) (fhirclient.Remote, error) {
	if fhir.Repeats(resource.Type(), "identifier") {
		resource.AddNew("identifier", id.Element())
	} else if fhir.HasElement(resource.Type(), "identifier") && !resource.Has("identifier") {
		resource.Set("identifier", id.Element())
	}
	return t.once(ctx, resource.Type(), id, func() (fhirclient.Remote, error) {
		condition := ""
		if slices.Contains(resource.Identifiers(), id) {
			condition = fhirclient.ByIdentifier(id)
		}
		return t.client.Exchange(ctx, http.MethodPost, t.client.URL(resource.Type()), resource, "If-None-Exist", condition, "Idempotency-Key", keyOf(id, resource))
	})
}

func keyOf(id fhir.Identifier, resource *fhir.Resource) string {
	return id.Value + "/" + digest(resource.Element)
}

func (t *turn) once(ctx context.Context, resourceType string, id fhir.Identifier, call func() (fhirclient.Remote, error)) (fhirclient.Remote, error) {
	remote, err := t.found(ctx, resourceType, id, false)
	if remote.URL != "" || err != nil {
		return remote, err
	}
	earlier, ever := t.memory.Tried[id.Value]
	t.memory.Tried[id.Value], t.news = time.Now(), true
	if err := t.remember(ctx); err != nil {
		return remote, err
	}
	remote, err = call()
	if fhirclient.Harmless(err) {
		if t.memory.Tried[id.Value] = earlier; !ever {
			delete(t.memory.Tried, id.Value)
		}
	}
	if err == nil && remote.Resource != nil && remote.Type() == resourceType && fhir.ValidID(remote.ID()) {
		return t.client.On(remote.Resource), nil
	}
	return remote, err
}
