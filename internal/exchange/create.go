package exchange

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/store"
)

const uuidPrefix = "urn:uuid:"

// errMatchedAnother is a conditional create that a server has matched with something else, as it ignores the parameter identifier.
var errMatchedAnother = errors.New("the partner matched a conditional create with another resource")

// errNoLongerSearched is a refused search for what a lost call may have created, from a partner that has answered one before.
var errNoLongerSearched = &fhirclient.Failure{Summary: "the partner could not be searched for what a lost call made", Doubtful: true}

// copyIdentifier is the identifier by which we find our own copy of a resource on a partner's server.
func copyIdentifier(record *store.Record) fhir.Identifier {
	return fhir.Identifier{System: fhir.SystemURI, Value: uuidPrefix + record.Key.String()}
}

// creation is a resource that is to be made on the partner's server once, however often that is tried.
type creation struct {
	resource *fhir.Resource
	id       fhir.Identifier
	// parameters, if set, are sent to $fulfill in place of the resource.
	parameters *fhir.Resource
	// followed is set if the copy is of no use without its URL.
	followed bool
}

// newCreation gives a resource our identifier for a record. One that has room for a single identifier, and has it, is known by that.
func newCreation(resource *fhir.Resource, record *store.Record) creation {
	id := copyIdentifier(record)
	if own := resource.Identifiers(); fhir.Repeats(resource.Type(), "identifier") {
		resource.AddNew("identifier", id.Element())
	} else if len(own) > 0 {
		id = own[0]
	} else {
		resource.Set("identifier", id.Element())
	}
	return creation{resource: resource, id: id, followed: resource.Type() == "Task"}
}

// created is our copy on the partner's server. It has no resource if it was only acknowledged, and then may have no URL.
type created struct {
	fhirclient.Remote
	// answer is what the partner answered the call with, if that was in this cycle.
	answer *fhir.Resource
}

// tried reports whether a call that creates a resource may have reached the partner.
func (s *state) tried(id fhir.Identifier) bool {
	_, tried := s.CreateAttempts[id.Value]
	return tried
}

// create makes a resource on the partner's server, unless an earlier call did.
func (s *taskSync) create(ctx context.Context, c creation) (created, error) {
	remote, err := s.findCreated(ctx, c.resource.Type(), c.id)
	if remote.URL != "" || err != nil {
		return created{Remote: remote}, err
	}
	copied, err := s.attempt(ctx, c)
	if errors.Is(err, errMatchedAnother) {
		s.state.Unconditional = true
		copied, err = s.attempt(ctx, c)
	}
	if err != nil {
		return created{}, err
	}
	s.follow(c.id, copied.Remote)
	s.state.copyOf(c.id).Unchecked = true
	return copied, nil
}

// follow records which copy is ours from now on, so that it is checked and any other is noticed.
func (s *taskSync) follow(id fhir.Identifier, remote fhirclient.Remote) {
	c := s.state.copyOf(id)
	if c.URL = remote.URL; remote.Resource == nil {
		return
	}
	if s.client.Versions.Admit(remote) {
		s.latest[remote.URL] = remote
	}
	if strings.HasPrefix(id.Value, uuidPrefix) { // Others may rightly share a business identifier.
		c.Type, c.Since, c.LookedAt = remote.Type(), s.now(), time.Time{}
	}
}

// findCreated looks for what an earlier call may have created. It finds none, with no
// error, only once it is safe to say so: a call whose outcome is unknown may still land.
func (s *taskSync) findCreated(ctx context.Context, resourceType string, id fhir.Identifier) (fhirclient.Remote, error) {
	if !s.state.tried(id) {
		return fhirclient.Remote{}, nil
	}
	remote, err := s.lookUp(ctx, resourceType, id)
	unsearchable := errors.Is(err, fhirclient.ErrNoSearch)
	switch {
	case remote.URL != "":
		s.follow(id, remote)
		return remote, nil
	case err != nil && !unsearchable:
		return remote, err
	case s.now().Sub(s.state.CreateAttempts[id.Value]) < s.Settle:
		cause := cmp.Or(s.state.CreateProblem, "a call went unanswered")
		return remote, &fhirclient.Failure{Summary: cause + "; the " + resourceType + " is looked for there before it is sent again"}
	case s.puts() || (!unsearchable && s.state.Acknowledged != id.Value):
		if c := s.state.copyOf(id); !c.Outstanding && strings.HasPrefix(id.Value, uuidPrefix) {
			c.Type, c.Since, c.Outstanding = resourceType, s.now(), true
		}
		return remote, nil
	case unsearchable && s.state.copyOf(id).Outstanding:
		return remote, errNoLongerSearched
	case s.state.AwaitsWord && !s.channel.Stopped: // A person has retried it, which is their word that it did not arrive.
		s.state.AwaitsWord, s.state.Acknowledged = false, ""
		delete(s.state.CreateAttempts, id.Value)
		return remote, nil
	}
	s.state.AwaitsWord = true
	why := "a call's outcome is unknown, and the partner cannot be searched to see whether it arrived"
	if s.state.Acknowledged == id.Value {
		why = "the partner said that it had created the " + resourceType + ", but has none with our identifier"
	}
	return remote, fhirclient.Refused(why+"; ask them before you retry", "")
}

// puts reports whether resources are created at ids of ours, so that none can double.
func (s *taskSync) puts() bool {
	return s.client.Create == fhirclient.ByPut && (s.channel.Kind != store.Send || s.client.Send != fhirclient.ByOperation)
}

func (s *taskSync) putRef(resourceType string, id fhir.Identifier) fhir.Ref {
	if key, ours := strings.CutPrefix(id.Value, uuidPrefix); ours && fhir.ValidID(key) {
		return fhir.Ref{Type: resourceType, ID: key}
	}
	return fhir.Ref{Type: resourceType, ID: s.Store.StableID("copy", id.System, id.Value).String()}
}

// lookUp returns our copy of a resource on the partner's server, or none.
func (s *taskSync) lookUp(ctx context.Context, resourceType string, id fhir.Identifier) (fhirclient.Remote, error) {
	found, err := s.findAll(ctx, resourceType, id)
	if len(found) == 0 {
		return fhirclient.Remote{}, err
	}
	if err := s.checkPatient(ctx, found[0]); err != nil {
		return fhirclient.Remote{}, err
	}
	return found[0], nil
}

// findAll returns all that the partner holds under an identifier of ours.
func (s *taskSync) findAll(ctx context.Context, resourceType string, id fhir.Identifier) ([]fhirclient.Remote, error) {
	if !s.puts() {
		return s.client.Find(ctx, resourceType, id)
	}
	remote, err := s.client.Read(ctx, s.client.URL(s.putRef(resourceType, id).String()), "")
	switch {
	case err == nil:
		return []fhirclient.Remote{remote}, nil
	case fhirclient.Answered(err, http.StatusNotFound):
		return nil, nil
	case fhirclient.Unsupported(err):
		return nil, fhirclient.ErrNoSearch
	default:
		return nil, err
	}
}

// attempt makes one call that creates. That is stored first, in case this process does not live to see the answer.
func (s *taskSync) attempt(ctx context.Context, c creation) (copied created, err error) {
	earlier, tried := s.state.CreateAttempts[c.id.Value]
	s.state.CreateAttempts[c.id.Value], s.state.CreateProblem, s.active = s.now().Add(s.client.Timeout), "", true
	if err := s.saveState(ctx); err != nil {
		return copied, err
	}
	answer, err := s.callCreate(ctx, c)
	s.state.CreateAttempts[c.id.Value] = s.now()
	harmless := fhirclient.Harmless(err)
	switch {
	case err == nil || fhirclient.Garbled(err):
		copied, err = s.confirm(ctx, c, answer, err)
	case fhirclient.Answered(err, http.StatusPreconditionFailed): // It has several matches, or with a PUT it has ours.
		if copied.Remote, _ = s.lookUp(ctx, c.resource.Type(), c.id); copied.URL != "" {
			return copied, nil
		}
		if s.isConditional(c) {
			err = errMatchedAnother
		}
	}
	if harmless || errors.Is(err, errMatchedAnother) {
		if s.state.CreateAttempts[c.id.Value] = earlier; !tried {
			delete(s.state.CreateAttempts, c.id.Value)
		}
	} else if f, failed := errors.AsType[*fhirclient.Failure](err); failed {
		s.state.CreateProblem = f.Summary
	}
	return copied, err
}

func (s *taskSync) isConditional(c creation) bool {
	return c.parameters == nil && !s.puts() && !s.state.Unconditional
}

func (s *taskSync) callCreate(ctx context.Context, c creation) (fhirclient.Remote, error) {
	if s.puts() {
		ref := s.putRef(c.resource.Type(), c.id)
		link, body := s.client.URL(ref.String()), c.resource.Clone().Set("id", fhir.Text(ref.ID))
		answer, err := s.client.Exchange(ctx, http.MethodPut, link, body, "If-None-Match", "*")
		answer.URL = link
		return answer, err
	}
	target, body, condition := c.resource.Type(), c.resource, ""
	if c.parameters != nil {
		target, body = "$fulfill", c.parameters
	}
	key := c.id.Value + "/" + inbound.ShortHash(body.Element)
	if s.isConditional(c) {
		condition = fhirclient.ByIdentifier(c.id)
	} else if s.state.Unconditional { // Under the same key, the partner could repeat its answer to the conditional one.
		key += "/unconditional"
	}
	return s.client.Exchange(ctx, http.MethodPost, s.client.URL(target), body, "If-None-Exist", condition, "Idempotency-Key", key)
}

// confirm finds our resource in the answer to a create, at the place that the answer names, or by a search.
// Garbled is the failure of an answer that could not be read, after which the resource may still be there.
func (s *taskSync) confirm(ctx context.Context, c creation, answer fhirclient.Remote, garbled error) (created, error) {
	resourceType := c.resource.Type()
	shown, err := s.shownBy(ctx, resourceType, answer)
	if err != nil {
		return created{}, err
	}
	if shown.Resource != nil && slices.Contains(shown.Identifiers(), c.id) {
		return created{shown, answer.Resource}, s.checkPatient(ctx, shown)
	}
	source := c.resource.First("meta.source")
	if answer.Created || (shown.Resource != nil && source != nil && source.Equal(shown.First("meta.source"))) {
		s.state.Acknowledged = c.id.Value
	} else if shown.Resource != nil && s.isConditional(c) {
		return created{}, errMatchedAnother
	}

	found, err := s.lookUp(ctx, resourceType, c.id)
	unsearchable := errors.Is(err, fhirclient.ErrNoSearch)
	if found.URL != "" {
		return created{found, answer.Resource}, nil
	}
	if garbled != nil {
		return created{}, garbled
	}
	receipt := created{answer: answer.Resource}
	if _, ref, _ := fhir.SplitLiteral(answer.URL); ref.Type == resourceType && (answer.Created || !s.isConditional(c)) {
		receipt.URL = answer.URL
	}
	work := workIn(resourceType, answer.Resource)
	acknowledged := unsearchable && (len(work) > 0 || (answer.Acknowledges() && (answer.URL == "" || receipt.URL != "")))
	switch {
	case shown.Resource == nil && (receipt.URL != "" || !c.followed) && (acknowledged || slices.ContainsFunc(work, s.namesRequest)):
		return receipt, nil
	case err != nil && !unsearchable:
		return created{}, err
	default:
		return created{}, &fhirclient.Failure{Summary: "the partner's answer does not show the " + resourceType + " that was sent"}
	}
}

// shownBy returns the resource of a type that an answer holds or points to, or none if there is none to be read.
func (s *taskSync) shownBy(ctx context.Context, resourceType string, answer fhirclient.Remote) (fhirclient.Remote, error) {
	links := []string{answer.URL}
	for _, resource := range resourcesIn(answer.Resource) {
		if resource.Type() == resourceType && fhir.ValidID(resource.ID()) {
			return s.client.On(resource), nil
		}
		links = append(links, inbound.AbsoluteLink(resource.First("focus.reference").String(), s.client.Base))
	}
	for _, link := range links {
		if server, ref, _ := fhir.SplitLiteral(link); server == s.client.Base && ref.Type == resourceType {
			if remote, err := s.client.Read(ctx, link, ""); !fhirclient.Unsupported(err) {
				return remote, err
			}
		}
	}
	return fhirclient.Remote{}, nil
}

// resourcesIn returns the resources in an answer: those in a Bundle or in Parameters, and the answer itself.
func resourcesIn(answer *fhir.Resource) []*fhir.Resource {
	if answer == nil {
		return nil
	}
	all := answer.Resources()
	for _, held := range answer.All("parameter.resource") {
		all = append(all, fhir.AsResource(held))
	}
	return append(all, answer)
}

// workIn returns the Tasks and results with which a fulfiller has answered a Request.
func workIn(sentType string, answer *fhir.Resource) []*fhir.Resource {
	return slices.DeleteFunc(resourcesIn(answer), func(r *fhir.Resource) bool {
		return !fhir.IsRequestType(sentType) || (r.Type() != "Task" && !slices.Contains(fhir.ResultTypes, r.Type()))
	})
}
