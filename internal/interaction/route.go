package interaction

import (
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Route is one row of the REST API. Its path is relative to the base.
type Route struct {
	Method, Path string
	Kind         Kind
}

// Routes lists the REST API apart from operations. A PUT, PATCH or DELETE on a
// type is conditional.
var Routes = []Route{
	{http.MethodGet, "metadata", Capabilities},
	{http.MethodPost, "", Bundle},
	{http.MethodGet, "{type}/{id}", Read},
	{http.MethodGet, "{type}/{id}/_history/{version}", VersionRead},
	{http.MethodGet, "{type}/{id}/_history", InstanceHistory},
	{http.MethodGet, "{type}/_history", TypeHistory},
	{http.MethodGet, "{type}", Search},
	{http.MethodGet, "{type}/_search", Search},
	{http.MethodPost, "{type}/_search", Search},
	{http.MethodPost, "{type}", Create},
	{http.MethodPut, "{type}/{id}", Update},
	{http.MethodPut, "{type}", Update},
	{http.MethodPatch, "{type}/{id}", Patch},
	{http.MethodPatch, "{type}", Patch},
	{http.MethodDelete, "{type}/{id}", Delete},
	{http.MethodDelete, "{type}", Delete},
}

// RoutesOn leaves out, for AuditEvent, all but reading and searching.
func RoutesOn(resourceType string) []Route {
	return slices.DeleteFunc(slices.Clone(Routes), func(r Route) bool {
		return resourceType == fhir.AuditEvent && r.Kind != Read && r.Kind != Search
	})
}

// Parse finds the interaction for a method and a decoded path under the base.
func Parse(method, path, query string) (Interaction, error) {
	in := Interaction{Query: query}
	pattern, err := in.readPath(path)
	if err != nil {
		return in, err
	}
	if method == http.MethodHead {
		method = http.MethodGet
	}
	routes, err := in.routes(pattern)
	if err != nil {
		return in, err
	}
	i := slices.IndexFunc(routes, func(r Route) bool { return r.Method == method })
	if i < 0 && in.Type == fhir.AuditEvent {
		return in, fhir.Errorf(fhir.NotAllowed, "Only the server writes AuditEvents, and nobody changes them.")
	}
	if i < 0 {
		return in, fhir.Errorf(fhir.NotAllowed, "%s is not possible on %s. Use %s.",
			fhir.Quote(method), fhir.Quote("/"+pattern), strings.Join(methods(routes), " or "))
	}
	if in.Kind = routes[i].Kind; in.Kind != Create && in.Kind != Operate && in.Writes() && in.ID == "" && query == "" {
		return in, fhir.Errorf(fhir.Unreadable, "%s needs an id, as in %s/123, or a search that picks one resource.", method, in.Type)
	}
	return in, nil
}

// Allowed lists the methods that a path takes.
func Allowed(path string) []string {
	var in Interaction
	pattern, _ := in.readPath(path)
	routes, _ := in.routes(pattern)
	return methods(routes)
}

func methods(routes []Route) []string {
	var names []string
	for _, route := range routes {
		names = append(names, route.Method)
	}
	return names
}

func (in *Interaction) routes(pattern string) ([]Route, error) {
	routes := RoutesOn(in.Type)
	if in.Operation != "" {
		operation := in.Definition()
		if operation == nil {
			return nil, in.errNoOperation()
		}
		routes = operation.Routes()
	}
	routes = slices.DeleteFunc(slices.Clone(routes), func(r Route) bool { return r.Path != pattern })
	if len(routes) == 0 {
		return nil, fhir.Errorf(fhir.NotFound, "This server has no interaction of the form %s. Its interactions are listed at metadata.", fhir.Quote("/"+pattern))
	}
	return routes, nil
}

// readPath takes the type, id, version and operation from a path, and returns its pattern.
func (in *Interaction) readPath(path string) (string, error) {
	segments := strings.Split(strings.Trim(path, "/"), "/")
	for i, segment := range segments {
		switch {
		case len(segment) > 1 && segment[0] == '$':
			in.Operation = segment[1:]
		case segment == "_history" || segment == "_search" || (i == 0 && (segment == "" || segment == "metadata")):
		case i == 0 && !fhir.IsResourceType(segment):
			return "", fhir.Errorf(fhir.NotFound, "The URL does not name a resource type of FHIR R4: %s.", fhir.UnknownType(segment))
		case i == 0:
			in.Type, segments[i] = segment, "{type}"
		case i == 1 && !fhir.ValidID(segment):
			return "", fhir.Errorf(fhir.Unreadable, "%s is not an id, which has 1 to 64 letters, digits, hyphens and dots.", fhir.Quote(segment))
		case i == 1:
			in.ID, segments[i] = segment, "{id}"
		case i == 3 && segments[2] == "_history":
			version, err := strconv.ParseInt(segment, 10, 32)
			if err != nil {
				return "", fhir.Errorf(fhir.NotFound, "There is no version %s. Versions are numbered from 1.", fhir.Quote(segment))
			}
			in.Version, segments[i] = int(version), "{version}"
		}
	}
	return strings.Join(segments, "/"), nil
}
