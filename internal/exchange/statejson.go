package exchange

import (
	"encoding/json"
	"maps"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
)

// storedState is the JSON in channels.state. Released versions read and write it, so no key may change.
type storedState struct {
	Task           string                  `json:"task,omitempty"`
	Request        string                  `json:"request,omitempty"`
	ChangeRequests map[order.TaskID]string `json:"asks,omitempty"`
	// Known holds the keys of knownStrings and knownFlags, and "<ref>" and "at <ref>" for each result.
	// An absent key means the same as an empty value.
	Known map[string]string `json:"known,omitempty"`
	// Tried holds messageKey, and the identifier of each resource to be created.
	Tried map[string]time.Time `json:"tried,omitempty"`
	Pause time.Duration        `json:"pause,omitempty"`
	Spoke time.Time            `json:"spoke,omitzero"`

	Owner           names     `json:"owner,omitempty"`
	SettledAt       time.Time `json:"settled,omitzero"`
	RequestElements elements  `json:"requestElements,omitempty"`
	// Results holds, by reference, what Known does not hold of each result.
	Results map[string]storedResult `json:"results,omitempty"`

	Versions  fhirclient.Versions   `json:"versions,omitempty"`
	Copies    map[string]*copyState `json:"copies,omitempty"`
	AmendedAt time.Time             `json:"amended,omitzero"`

	ResultChanges resultChanges `json:"resultChanges,omitzero"`
}

type storedResult struct {
	Elements     elements `json:"elements,omitempty"`
	Acknowledged bool     `json:"acknowledged,omitempty"`
}

const (
	flagSet         = "yes"
	messageKey      = "message"
	resultURLPrefix = "at "
)

func (s *state) knownStrings() map[string]*string {
	return map[string]*string{
		"etag":      &s.TaskETag,
		"sub-task":  &s.SubTaskURL,
		"handshake": &s.HandshakeVersion,
		"request":   (*string)(&s.Request),
		"asked":     (*string)(&s.PlacerElements),
		"told":      (*string)(&s.Progress),
		"said":      (*string)(&s.Message),
		"closed":    (*string)(&s.Closure),
		"ended":     (*string)(&s.EndedTask),
		"status":    (*string)(&s.OrderStatus),
		"results":   (*string)(&s.FoundResults),
		"outputs":   (*string)(&s.Outputs),

		"create-problem": &s.CreateProblem,
		"acknowledged":   &s.Acknowledged,
		"sub-task-told":  (*string)(&s.SubTaskProgress),
		"remote-status":  &s.RemoteStatus,
		"new-order":      (*string)(&s.NewOrder),
	}
}

func (s *state) knownFlags() map[string]*bool {
	return map[string]*bool{
		"placed": &s.Placed, "open": &s.SeenUnowned, "owned": &s.SeenOwned, "lost": &s.ClaimLost,
		"awaits-word": &s.AwaitsWord, "unconditional": &s.Unconditional, "refused": &s.Refused, "released": &s.Released,
		"readable": &s.Readable, "stop-agreed": &s.StopAgreed, "failure-told": &s.Told,
		"seen-ended": &s.SeenEnded, "change-missed": &s.ChangeMissed,
	}
}

// encode returns the state in its stored format.
func (s *state) encode() ([]byte, error) {
	known := map[string]string{}
	maps.Copy(known, s.unrecognised)
	for key, field := range s.knownStrings() {
		known[key] = *field
	}
	for key, flag := range s.knownFlags() {
		if *flag {
			known[key] = flagSet
		}
	}
	results := map[string]storedResult{}
	for ref, result := range s.Results {
		if result.Elements != nil || result.Acknowledged {
			results[ref.String()] = storedResult{result.Elements, result.Acknowledged}
		}
		known[ref.String()] = string(result.Version)
		known[resultURLPrefix+ref.String()] = result.URL
	}
	maps.DeleteFunc(known, func(_, value string) bool { return value == "" })

	tried := map[string]time.Time{}
	maps.Copy(tried, s.CreateAttempts)
	if !s.MessageAttempt.IsZero() {
		tried[messageKey] = s.MessageAttempt
	}
	return json.Marshal(storedState{
		Task: s.TaskURL, Request: s.RequestURL, ChangeRequests: s.ChangeRequestURLs,
		Known: known, Tried: tried, Pause: s.PollInterval, Spoke: s.LastNotified,
		Owner: s.Owner, SettledAt: s.SettledAt, RequestElements: s.RequestElements, Results: results,
		Versions: s.Versions, Copies: s.Copies, AmendedAt: s.AmendedAt, ResultChanges: s.ResultChanges,
	})
}

// decodeState reads the stored format. With an error it still returns what it could
// read, since a cycle that fails stores its state too.
func decodeState(data []byte) (state, error) {
	stored := storedState{ChangeRequests: map[order.TaskID]string{}, Tried: map[string]time.Time{}}
	err := json.Unmarshal(data, &stored)
	s := state{
		TaskURL: stored.Task, RequestURL: stored.Request, ChangeRequestURLs: stored.ChangeRequests,
		CreateAttempts: stored.Tried, MessageAttempt: stored.Tried[messageKey],
		PollInterval: stored.Pause, LastNotified: stored.Spoke,
		Owner: stored.Owner, SettledAt: stored.SettledAt, RequestElements: stored.RequestElements,
		Results: map[fhir.Ref]*resultState{}, unrecognised: map[string]string{},
		Versions: stored.Versions, Copies: stored.Copies, AmendedAt: stored.AmendedAt, ResultChanges: stored.ResultChanges,
	}
	delete(s.CreateAttempts, messageKey)
	for ref, result := range stored.Results {
		resourceType, id, _ := strings.Cut(ref, "/")
		s.Results[fhir.Ref{Type: resourceType, ID: id}] = &resultState{Elements: result.Elements, Acknowledged: result.Acknowledged}
	}

	fields, flags := s.knownStrings(), s.knownFlags()
	for key, value := range stored.Known {
		ref, isURL := strings.CutPrefix(key, resultURLPrefix)
		resourceType, id, isResult := strings.Cut(ref, "/")
		switch {
		case fields[key] != nil:
			*fields[key] = value
		case flags[key] != nil:
			*flags[key] = value != ""
		case isResult && isURL:
			s.result(fhir.Ref{Type: resourceType, ID: id}).URL = value
		case isResult:
			s.result(fhir.Ref{Type: resourceType, ID: id}).Version = Digest(value)
		default:
			s.unrecognised[key] = value
		}
	}
	return s, err
}
