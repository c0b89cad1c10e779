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
	// Auth is stored apart, sealed, and never shown again.
	Auth *Auth `json:"auth,omitempty"`
}

// Auth is a bearer token, or else OAuth2 client credentials.
type Auth struct {
	Token        string `json:"token,omitempty"`
	TokenURL     string `json:"token_url,omitempty"`
	ClientID     string `json:"client_id,omitempty"`
	ClientSecret string `json:"client_secret,omitempty"`
	Scope        string `json:"scope,omitempty"`
}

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
	wrong := func(field, format string, args ...any) error {
		return fhir.Errorf(fhir.Invalid, format, args...).At("exchange." + field)
	}
	sends, reports := []Way{ByTask, ByRequest, ByOperation, ByMessage, ByNothing}, []Way{ByResult, BySubTask, ByMessage}
	sought, _, isSearch := fhir.Conditional(s.TakeUp)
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
	case (s.TakeUp != "" || s.For != "") && !fhir.ValidID(string(s.For)):
		return wrong("for", "for must be the id of the party that does the work.")
	case s.Poll != "never" && s.LongestPause() < time.Second:
		return wrong("poll", "poll is %s; it must be never, or a length of time from 1s up, such as 5m.", fhir.Quote(s.Poll))
	case s.Auth == nil:
		return nil
	case (s.Auth.Token == "") == (s.Auth.TokenURL == "" || s.Auth.ClientID == "") || strings.ContainsFunc(s.Auth.Token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return wrong("auth", "auth has either token, in ASCII and with no spaces, or token_url, client_id and client_secret.")
	case s.Auth.TokenURL != "" && !endpoints.Hold(s.Auth.TokenURL):
		return wrong("auth.token_url", "The token_url is not under one of the party's endpoints.")
	default:
		return nil
	}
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
