package fhir

import (
	"regexp"
	"strconv"
	"strings"
)

// NewBundle makes an empty Bundle of the given type.
func NewBundle(bundleType string) *Resource { return New("Bundle").Set("type", Text(bundleType)) }

// AddLink adds a paging link to a Bundle.
func (r *Resource) AddLink(relation, url string) {
	r.Add("link", Object(Member{"relation", Text(relation)}, Member{"url", Text(url)}))
}

// Entry makes a Bundle entry for a resource on this server, with further members.
func (b Base) Entry(resource *Resource, more ...Member) *Element {
	var fullURL *Element
	if resource != nil && resource.ID() != "" {
		fullURL = Text(b.URL(resource.Ref().String()))
	}
	return Object(append([]Member{{"fullUrl", fullURL}, {"resource", resource.Value()}}, more...)...)
}

// Resources returns the resources in a Bundle's entries.
func (r *Resource) Resources() []*Resource {
	var resources []*Resource
	for _, value := range r.All("entry.resource") {
		resources = append(resources, AsResource(value))
	}
	return resources
}

var (
	uuidURN   = regexp.MustCompile(`^urn:uuid:[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$`)
	uriScheme = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.\-]*:`)
)

// IsAbsolute reports whether a link starts with a scheme.
func IsAbsolute(link string) bool { return uriScheme.MatchString(link) }

// bundle checks R4's rules for Bundles. A breach is an error only where it
// leaves the Bundle's meaning in doubt.
func (v *validator) bundle(bundle *Resource, path string) {
	kind := bundle.Get("type").String()
	if bundle.Get("total") != nil && kind != "searchset" && kind != "history" {
		v.warn(path+".total", "belongs only in a searchset or a history (rule bdl-1)")
	}
	if want := map[string]string{"document": "Composition", "message": "MessageHeader"}[kind]; want != "" &&
		bundle.First("entry").First("resource.resourceType").String() != want {
		v.fail("invariant", path+".entry[0]", "must hold a %s, in a %s (rules bdl-11 and bdl-12)", want, kind)
	}
	seen := map[string]int{}
	for i, entry := range bundle.Get("entry").Items() {
		at := path + ".entry[" + strconv.Itoa(i) + "]"
		v.entry(entry, kind, at)
		fullURL := entry.Get("fullUrl").String()
		key := fullURL + " " + entry.First("resource.meta.versionId").String()
		if first, repeated := seen[key]; repeated && fullURL != "" && kind != "history" {
			v.fail("invariant", at+".fullUrl", "is the same as that of entry[%d], so a reference to it could mean either (rule bdl-7)", first)
		} else {
			seen[key] = i
		}
	}
}

func (v *validator) entry(entry *Element, kind, path string) {
	needsRequest := kind == "batch" || kind == "transaction" || kind == "history"
	switch hasRequest := entry.Get("request") != nil; {
	case needsRequest && !hasRequest:
		v.fail("required", path+".request", "is required in a %s (rule bdl-3)", kind)
	case hasRequest && !needsRequest:
		v.warn(path+".request", "has no meaning in a %s (rule bdl-3)", kind)
	}
	if entry.Get("resource") == nil && entry.Get("request") == nil && entry.Get("response") == nil {
		v.fail("invariant", path, "needs a resource, a request or a response (rule bdl-5)")
	}
	switch fullURL := entry.Get("fullUrl").String(); {
	case fullURL == "":
	case !IsAbsolute(fullURL):
		v.warn(path+".fullUrl", "is %s, but should be an absolute URL or a urn:uuid", Quote(fullURL))
	case strings.HasPrefix(fullURL, "urn:uuid:") && !uuidURN.MatchString(fullURL):
		v.warn(path+".fullUrl", "is %s, which is not a UUID", Quote(fullURL))
	case strings.Contains(fullURL, "/_history/"):
		v.warn(path+".fullUrl", "should not name a version (rule bdl-8)")
	}
}

// Unwrapped returns the resources in Parameters or in a Bundle that was made for the occasion, or else the resource itself.
func (r *Resource) Unwrapped() (resources []*Resource) {
	if r == nil {
		return nil
	}
	if (r.Type() != "Bundle" && r.Type() != "Parameters") || r.Version() > 0 {
		return []*Resource{r}
	}
	for _, value := range append(r.All("entry.resource"), r.All("parameter.resource")...) {
		resources = append(resources, AsResource(value).Unwrapped()...)
	}
	return resources
}
