// Package subscription reads Subscriptions, by R4's criteria or by a topic as in
// the Subscriptions R5 Backport guide 1.1.0, and writes their notifications.
package subscription

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/search"
)

// Guide is the start of the URLs of the guide's profiles and extensions.
const Guide = "http://hl7.org/fhir/uv/subscriptions-backport/StructureDefinition/"

// Topic is a set of types, each new version of which is an event.
type Topic struct {
	URL   string
	Types []string
}

// Topics lists the topics.
var Topics = []Topic{
	{"urn:orderloop:topic:task", []string{"Task"}},
	{"urn:orderloop:topic:request", fhir.RequestTypeNames()},
	{"urn:orderloop:topic:result", slices.DeleteFunc(slices.Clone(fhir.ResultTypes), func(name string) bool { return name == "Communication" })},
	{"urn:orderloop:topic:communication", []string{"Communication"}},
	{"urn:orderloop:topic:order", slices.Concat([]string{"Task"}, fhir.RequestTypeNames(), fhir.ResultTypes)},
}

// Content is how much a notification says.
type Content string

// The kinds of content.
const (
	Empty  Content = "empty"
	IDOnly Content = "id-only"
	Full   Content = "full-resource"
)

// Contents lists them.
var Contents = []Content{Empty, IDOnly, Full}

// Limits of a Subscription.
const (
	MaxBatch     = 100
	defaultBatch = 20
	maxTimeout   = time.Minute
)

// Subscription is what a Subscription resource asks for.
type Subscription struct {
	ID, Status string
	// Topic is empty for R4's criteria.
	Topic string
	// Filters holds a query, which may be empty, for each type that it listens to.
	Filters  map[string]string
	Endpoint string
	Header   http.Header
	// MediaType is empty for a notification with no body.
	MediaType          string
	Content            Content
	Heartbeat, Timeout time.Duration
	Batch              int
	End                *time.Time
}

func wrong(path, format string, args ...any) error {
	return fhir.Errorf(fhir.Invalid, format, args...).At("Subscription." + path)
}

func extensions(of *fhir.Element, name string) (values []*fhir.Element) {
	for _, extension := range of.All("extension") {
		if extension.Get("url").String() == Guide+name {
			values = append(values, extension.Choice("value"))
		}
	}
	return values
}

func number(channel *fhir.Element, name string) int {
	return append(extensions(channel, name), nil)[0].Int()
}

// Read checks a Subscription that is valid R4, apart from whether its endpoint may be called.
func Read(r *fhir.Resource, parser search.Parser) (*Subscription, error) {
	channel := r.Get("channel")
	s := &Subscription{
		ID: r.ID(), Status: r.Status(), Endpoint: channel.Get("endpoint").String(), MediaType: channel.Get("payload").String(), Header: http.Header{},
		Heartbeat: time.Duration(number(channel, "backport-heartbeat-period")) * time.Second,
		Timeout:   min(time.Duration(number(channel, "backport-timeout"))*time.Second, maxTimeout),
		Batch:     min(number(channel, "backport-max-count"), MaxBatch),
	}
	if s.Batch <= 0 {
		s.Batch = defaultBatch
	}
	if end, ok := fhir.ParseSpan(r.Get("end").String(), parser.Zone); ok {
		s.End = &end.Low
	}
	mediaType, _, _ := strings.Cut(s.MediaType, ";")
	switch {
	case channel.Get("type").String() != "rest-hook" || len(extensions(channel.Get("_type"), "backport-channel-type")) > 0:
		return nil, wrong("channel.type", "The only type of channel is rest-hook.")
	case s.Endpoint == "":
		return nil, wrong("channel.endpoint", "A rest-hook needs an endpoint.")
	case !slices.Contains([]string{"", "application/fhir+json", "application/json", "application/fhir+xml", "application/xml"}, mediaType):
		return nil, wrong("channel.payload", "The payload is %s; it must be application/fhir+json or application/fhir+xml.", fhir.Quote(s.MediaType))
	}
	s.MediaType = mediaType
	for _, line := range channel.All("header") {
		name, value, _ := strings.Cut(line.String(), ":")
		own := slices.Contains([]string{"Host", "Content-Length", "Transfer-Encoding", "Connection", "Upgrade"}, http.CanonicalHeaderKey(name))
		if own || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) || !strings.Contains(line.String(), ":") {
			return nil, wrong("channel.header", "Each header is one line of the form Name: value, and is none that HTTP itself sets.")
		}
		s.Header.Add(name, strings.TrimSpace(value))
	}
	if criteria := r.Get("criteria").String(); fhir.IsAbsolute(criteria) && !strings.HasPrefix(criteria, string(parser.Base)+"/") {
		return s, s.readTopic(r, parser)
	}
	return s, s.readCriteria(r, parser)
}

func (s *Subscription) readCriteria(r *fhir.Resource, parser search.Parser) error {
	criteria := strings.TrimPrefix(strings.TrimPrefix(r.Get("criteria").String(), string(parser.Base)), "/")
	name, query, _ := strings.Cut(criteria, "?")
	if !fhir.IsResourceType(name) || name == fhir.AuditEvent {
		return wrong("criteria", "The criteria are a search, such as Task?status=requested, or the URL of a topic.")
	}
	s.Filters, s.Heartbeat, s.Batch = map[string]string{name: ""}, 0, 1
	return s.filter(name, query, parser)
}

func (s *Subscription) readTopic(r *fhir.Resource, parser search.Parser) error {
	s.Topic, _, _ = strings.Cut(r.Get("criteria").String(), "|")
	var urls []string
	s.Filters = map[string]string{}
	for _, topic := range Topics {
		urls = append(urls, topic.URL)
		for _, name := range topic.Types {
			if topic.URL == s.Topic {
				s.Filters[name] = ""
			}
		}
	}
	if len(s.Filters) == 0 {
		return wrong("criteria", "There is no topic %s. The topics are %s.", fhir.Quote(s.Topic), strings.Join(urls, ", "))
	}
	s.Content = Content(append(extensions(r.Get("channel").Get("_payload"), "backport-payload-content"), fhir.Text(string(IDOnly)))[0].String())
	if !slices.Contains(Contents, s.Content) {
		return wrong("channel.payload", "The payload's content is %s; it must be one of %v.", fhir.Quote(string(s.Content)), Contents)
	}
	if s.MediaType == "" {
		s.MediaType = "application/fhir+json"
	}
	for _, filter := range extensions(r.Get("_criteria"), "backport-filter-criteria") {
		only, query, named := fhir.Conditional(filter.String())
		if _, covered := s.Filters[only]; named && !covered {
			return wrong("criteria", "The filter %s is for a type that the topic does not cover.", fhir.Quote(filter.String()))
		}
		if !named {
			query = filter.String()
		}
		var refusal error
		for _, name := range slices.Sorted(maps.Keys(s.Filters)) {
			if named && name != only {
				continue
			}
			if refusal = s.filter(name, query, parser); refusal != nil && (named || !fhir.Is(refusal, fhir.Invalid)) {
				return refusal
			} else if refusal != nil { // Nothing of a type without the parameter can match.
				delete(s.Filters, name)
			}
		}
		if len(s.Filters) == 0 {
			return refusal
		}
	}
	return nil
}

func (s *Subscription) filter(name, query string, parser search.Parser) error {
	values, err := search.Split(s.Filters[name] + "&" + query)
	var q search.Query
	if err == nil {
		q, err = parser.Parse(name, values)
	}
	if err == nil {
		err = q.CheckCost(search.MaxSubscriptionCost)
	}
	if fhir.Is(err, fhir.Forbidden) {
		return fhir.Refusal(err).At("Subscription.criteria")
	}
	if err != nil {
		return wrong("criteria", "%s", fhir.Refusal(err).Message())
	}
	s.Filters[name] = url.Values.Encode(values)
	return nil
}

// Listening reports whether its owner wants events now.
func (s *Subscription) Listening(now time.Time) bool {
	return s.Status != "off" && (s.End == nil || s.End.After(now))
}
