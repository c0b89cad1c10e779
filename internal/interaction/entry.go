package interaction

import (
	"encoding/base64"
	"net/url"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// MaxEntries bounds a batch or a transaction.
const MaxEntries = 1000

// EntryPath returns the path of a Bundle's entry.
func EntryPath(position int) string { return "Bundle.entry[" + strconv.Itoa(position) + "]" }

// FromEntry reads the interaction that an entry of a batch or transaction asks for.
func FromEntry(entry *fhir.Element, base fhir.Base) (Interaction, error) {
	request, body := entry.Get("request"), fhir.AsResource(entry.Get("resource"))
	target, query, _ := strings.Cut(request.Get("url").String(), "?")
	path, err := url.PathUnescape(relative(target, base))
	if err != nil {
		return Interaction{}, fhir.Errorf(fhir.Unreadable, "The URL cannot be decoded: %v.", err).At("request.url")
	}
	method := request.Get("method").String()
	if method == "POST" && body != nil && (path == body.Ref().String() || strings.HasPrefix(path, "urn:")) {
		path = body.Type() // The sender has put its own name for the resource here.
	}
	in, err := Parse(method, path, query)
	if err != nil {
		refusal := fhir.Refusal(err).At("request.url")
		refusal.Fault = fhir.Unreadable // It is the Bundle that is wrong, not the URL that it was sent to.
		return in, refusal
	}
	in.FullURL, in.IfNoneExist = entry.Get("fullUrl").String(), request.Get("ifNoneExist").String()
	in.IfMatch, in.IfNoneMatch = request.Get("ifMatch").String(), request.Get("ifNoneMatch").String()
	switch in.Kind {
	case Bundle, Capabilities:
		err = fhir.Errorf(fhir.Unreadable, "An entry cannot itself be a batch, a transaction or a request for metadata.").At("request.url")
	case Patch:
		in.Patch, err = patchIn(body)
	case Create, Update, Operate:
		in.Resource = body
	default:
	}
	if err != nil {
		return in, err
	}
	return in, in.Check()
}

// relative drops the base from an entry's URL. Files often keep that of the
// server that they were written for, and it is never called.
func relative(target string, base fhir.Base) string {
	if rest, ours := strings.CutPrefix(target, string(base)+"/"); ours || !strings.Contains(target, "://") {
		return rest
	}
	segments := strings.Split(target, "/")
	for i, segment := range segments {
		if fhir.IsResourceType(segment) {
			return strings.Join(segments[i:], "/")
		}
	}
	return target
}

func patchIn(body *fhir.Resource) (*fhir.Patch, error) {
	if body == nil || body.Type() != "Binary" {
		return nil, fhir.Errorf(fhir.Unreadable, "A PATCH entry holds a Binary whose data is a JSON Patch. FHIRPath Patch is not supported.").At("resource")
	}
	data, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(body.Get("data").String()), ""))
	if err != nil {
		return nil, fhir.Errorf(fhir.Unreadable, "The Binary's data is not base64.").At("resource.data")
	}
	if data, err = fhir.ToUTF8(data, ""); err != nil {
		return nil, err
	}
	return fhir.ParsePatch(data)
}

// InEntry says which entry of a Bundle a refusal is about. Other errors pass through.
func InEntry(position int, err error) error {
	refusal := fhir.Refusal(err)
	if refusal == nil {
		return err
	}
	placed := &fhir.Error{Fault: refusal.Fault}
	for _, issue := range refusal.Issues {
		path := EntryPath(position)
		switch root, rest, _ := strings.Cut(issue.Path, "."); {
		case root == "request" || root == "resource":
			path += "." + issue.Path
		case fhir.IsResourceType(root):
			path = strings.TrimSuffix(path+".resource."+rest, ".")
		}
		issue.Path, issue.Message = path, EntryPath(position)+": "+issue.Message
		placed.Issues = append(placed.Issues, issue)
	}
	return placed
}

// EntryOf returns the position of the entry that InEntry has placed a refusal in.
func EntryOf(refusal *fhir.Error) (position int, ok bool) {
	number, _, _ := strings.Cut(strings.TrimPrefix(refusal.Issues[0].Path, "Bundle.entry["), "]")
	position, err := strconv.Atoi(number)
	return position, err == nil
}
