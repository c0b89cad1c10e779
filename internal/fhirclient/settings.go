// Package fhirclient calls other parties' systems, within what the operator has
// registered for each.
package fhirclient

import (
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
)

// Way is how an order, or news of it, reaches a partner.
type Way string

// The ways.
const (
	// ByTask creates a Task on the fulfiller's server.
	ByTask Way = "task"
	// ByRequest creates the Request there, tagged actionable.
	ByRequest Way = "request"
	// ByOperation calls $fulfill there.
	ByOperation Way = "operation"
	// ByMessage sends messages, in either direction.
	ByMessage Way = "message"
	// ByNothing leaves the fulfiller to find its orders here, and looks for results on its server.
	ByNothing Way = "none"
	// ByResult creates each result on the placer's server.
	ByResult Way = "result"
	// BySubTask keeps a sub-Task on the placer's server.
	BySubTask Way = "sub-task"
)

// Settings say how we deal with a party that has a system of its own.
type Settings struct {
	// Base is its FHIR base URL.
	Base string `json:"base,omitempty"`
	// Send applies when it is the fulfiller, and Report when it is the placer.
	Send   Way `json:"send,omitempty"`
	Report Way `json:"report,omitempty"`
	// TakeUp is a search on its server that finds work for the party For.
	TakeUp string `json:"take_up,omitempty"`
	// For also gets those of its orders that name no performer.
	For order.PartyID `json:"for,omitempty"`
	// Owner is the reference by which its server knows the fulfiller.
	Owner string `json:"owner,omitempty"`
	// Poll is the longest pause between two looks at its server, or "never".
	Poll string `json:"poll,omitempty"`
	// OrdersAsPlan has Requests of intent plan in its messages count as orders.
	OrdersAsPlan bool `json:"orders_as_plan,omitempty"`
	// Create is empty for ByPost.
	Create CreateBy `json:"create,omitempty"`
	// Searches, unless it is nil, lists the only types that its server is searched for: its own Tasks, and results.
	Searches []string `json:"searches,omitzero"`
	// CA holds, as PEM, the authorities that its certificates are checked against in place of the system's.
	CA string `json:"ca,omitempty"`
	// Auth is stored apart, sealed, and never shown again.
	Auth *Auth `json:"auth,omitempty"`
}

// CreateBy is the way in which a resource is created on a partner's server.
type CreateBy string

// The ways to create.
const (
	// ByPost is a conditional create, and the default.
	ByPost CreateBy = "post"
	// ByPut is an update that creates, at an id of ours. However often it is sent, there is one resource.
	ByPut CreateBy = "put"
)

// MaySearch reports whether we look for the partner's own resources of a type.
func (s Settings) MaySearch(resourceType string) bool {
	return s.Searches == nil || slices.Contains(s.Searches, resourceType)
}

// WriteOnly reports whether the operator has said that the partner has nothing to be searched for.
func (s Settings) WriteOnly() bool { return s.Searches != nil && len(s.Searches) == 0 }

// LongestPause returns Poll, which is 0 for never.
func (s Settings) LongestPause() time.Duration {
	if s.Poll == "" {
		return 5 * time.Minute
	}
	pause, _ := time.ParseDuration(s.Poll)
	return pause
}

// Check refuses settings that could not work, and tidies the rest.
func (s *Settings) Check(endpoints Endpoints) error {
	s.Base = strings.TrimRight(s.Base, "/")
	_, caErr := tlsSettings{ca: s.CA}.config()
	sends, reports := []Way{ByTask, ByRequest, ByOperation, ByMessage, ByNothing}, []Way{ByResult, BySubTask, ByMessage}
	sought, query, isSearch := fhir.Conditional(s.TakeUp)
	_, queryErr := search.Split(query)
	switch {
	case s.Base == "" && (s.Send != "" || s.Report != "" || s.TakeUp != ""):
		return wrong("base", "To call a party, exchange needs base, the URL of its FHIR server.")
	case s.Base != "" && (!endpoints.Hold(s.Base) || strings.ContainsAny(s.Base, "?#")):
		return wrong("base", "The base %s is not a plain URL under one of the party's endpoints.", fhir.Quote(s.Base))
	case s.Send != "" && !slices.Contains(sends, s.Send):
		return wrong("send", "send is %s; it must be one of %v.", fhir.Quote(string(s.Send)), sends)
	case s.Report != "" && !slices.Contains(reports, s.Report):
		return wrong("report", "report is %s; it must be one of %v.", fhir.Quote(string(s.Report)), reports)
	case s.TakeUp != "" && (!isSearch || (sought != "Task" && !fhir.IsRequestType(sought))):
		return wrong("take_up", "take_up is a search for Tasks or Requests, such as Task?owner=Organization/lab&status=requested.")
	case queryErr != nil:
		return wrong("take_up", "%s", fhir.Refusal(queryErr).Message())
	case (s.TakeUp != "" || s.For != "") && !fhir.ValidID(string(s.For)):
		return wrong("for", "for must be the id of the party that does the work.")
	case s.Poll != "never" && s.LongestPause() < time.Second:
		return wrong("poll", "poll is %s; it must be never, or a length of time from 1s up, such as 5m.", fhir.Quote(s.Poll))
	case s.Create != "" && s.Create != ByPost && s.Create != ByPut:
		return wrong("create", "create is %s; it must be post or put.", fhir.Quote(string(s.Create)))
	case slices.ContainsFunc(s.Searches, func(name string) bool { return name != "Task" && !slices.Contains(fhir.ResultTypes, name) }):
		return wrong("searches", "searches lists Task and types of result, such as DiagnosticReport, and nothing else.")
	case caErr != nil:
		return wrong("ca", "ca cannot be used: %v.", caErr)
	case s.Auth != nil:
		return s.Auth.check(s.Base, endpoints)
	default:
		return nil
	}
}

func wrong(field, format string, args ...any) error {
	return fhir.Errorf(fhir.Invalid, format, args...).At("exchange." + field)
}

// Endpoints holds the prefixes of the URLs that belong to a party.
type Endpoints []string

// Hold reports whether a URL is under one of the prefixes: the same scheme, host
// and port, and a path that continues it at a slash.
func (e Endpoints) Hold(link string) bool {
	u, err := url.Parse(link)
	// Servers differ in what they make of these, so none may be used to climb out of a prefix.
	if err != nil || u.User != nil || strings.ContainsAny(u.Path, `\;%`) || slices.Contains(strings.Split(u.Path, "/"), "..") {
		return false
	}
	return slices.ContainsFunc(e, func(prefix string) bool {
		p, err := url.Parse(prefix)
		return err == nil && u.Host != "" && u.Scheme == p.Scheme && authority(u) == authority(p) &&
			strings.HasPrefix(path.Clean("/"+u.Path)+"/", strings.TrimSuffix(path.Clean("/"+p.Path), "/")+"/")
	})
}

func authority(u *url.URL) string {
	return strings.TrimSuffix(strings.ToLower(u.Host), map[string]string{"http": ":80", "https": ":443"}[u.Scheme])
}
