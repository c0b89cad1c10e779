package presenter

import (
	"cmp"
	"context"
	"encoding/base64"
	"net/url"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

// File is an attachment as a page lists it. A page never reads a Binary, so the audit trail names one only when it was opened.
type File struct {
	Name string `json:"name"`
	Size string `json:"size,omitempty"`
	// Holder is the stored resource that has it, as the Position-th of its files at Version. Version 0 is the latest.
	// Holder is empty if the file is not on this server.
	Holder   string `json:"holder,omitempty"`
	Version  int    `json:"version,omitempty"`
	Position int    `json:"position,omitempty"`
	// Elsewhere is its address on another system, if it has one that a browser can open.
	Elsewhere string `json:"elsewhere,omitempty"`

	// content is the same for two that name the same file.
	content string
}

// filesOf lists the files of a resource that a stored one is or contains.
func filesOf(holder *store.Record, r *fhir.Resource) []File {
	all := r.Files()
	named := func(binary *fhir.Element) bool {
		return binary.Get("resourceType") != nil &&
			slices.ContainsFunc(all, func(a *fhir.Element) bool { return holder.Resource.Inside(a.Get("url").String()).Value() == binary })
	}
	return files(holder, cmp.Or(r.Get("description"), r.Get("title")).String(), slices.DeleteFunc(slices.Clone(all), named)...)
}

// files lists some of a stored resource's Attachments. Those that have no title are called by the given name.
func files(holder *store.Record, name string, attachments ...*fhir.Element) (listed []File) {
	if len(attachments) == 0 { // Most parts of a large result have none, and must not each cost a walk of the whole.
		return nil
	}
	all := holder.Resource.Files()
	for _, a := range attachments {
		position, link := slices.Index(all, a), a.Get("url").String()
		if position < 0 {
			continue
		}
		file := File{Name: shorten(cmp.Or(a.Get("title").String(), name, "File"), 200), content: cmp.Or(link, a.Get("data").String())}
		if size := cmp.Or(a.Get("size").Int(), len(a.Get("data").String())/4*3); size > 0 {
			file.Size = Size(size)
		}
		if a.Get("data") != nil || holder.Resource.Inside(link) != nil || len(holder.Locals(link)) > 0 {
			file.Holder, file.Version, file.Position = holder.Ref.String(), holder.Version, position
		} else if isWebAddress(link) {
			file.Elsewhere = link
		}
		listed = append(listed, file)
	}
	return listed
}

func isWebAddress(link string) bool {
	address, err := url.Parse(link)
	return err == nil && address.Host != "" && (address.Scheme == "https" || address.Scheme == "http")
}

// binaryIn returns the Binary on this server that a Reference names, as a file.
func binaryIn(holder *store.Record, reference *fhir.Element) []File {
	for _, ref := range holder.Targets(reference) {
		if ref.Type == "Binary" {
			return []File{{Name: cmp.Or(reference.Get("display").String(), "File"), Holder: ref.String(), content: ref.String()}}
		}
	}
	return nil
}

// withFiles adds to a list those files that it does not have.
func withFiles(list []File, more ...File) []File {
	for _, file := range more {
		if !slices.ContainsFunc(list, file.same) {
			list = append(list, file)
		}
	}
	return list
}

func (f File) same(other File) bool {
	return f.content == other.content && (f.content != "" || f.Name == other.Name)
}

func isBinary(ref fhir.Ref) bool { return ref.Type == "Binary" }

// loadNamed is load for what some loaded resources name in the wanted elements, apart from files. It returns what they name.
func (p *Presenter) loadNamed(ctx context.Context, from []fhir.Ref, wanted func(element string) bool) ([]fhir.Ref, error) {
	var refs []fhir.Ref
	for _, ref := range from {
		if record := p.read[ref]; record != nil {
			refs = append(refs, slices.DeleteFunc(record.Locals(record.Resource.Links(wanted)...), isBinary)...)
		}
	}
	return refs, p.load(ctx, refs...)
}

// inElements picks elements by their names.
func inElements(elements ...string) func(string) bool {
	return func(element string) bool { return slices.Contains(elements, element) }
}

// Content is a file that has been opened.
type Content struct {
	Name, MediaType string
	Data            []byte
}

// OpenFile reads the file that a File names, with the viewer's rights on both its holder and the Binary that this may name.
func (p *Presenter) OpenFile(ctx context.Context, ref fhir.Ref, version, position int) (Content, error) {
	holder, err := p.readVersion(ctx, ref, version)
	if err != nil {
		return Content{}, err
	}
	all := holder.Resource.Files()
	if position < 0 || position >= len(all) {
		return Content{}, fhir.Errorf(fhir.NotFound, "There is no such file.")
	}
	attachment := all[position]
	source, link := attachment, attachment.Get("url").String()
	switch named := holder.Locals(link); {
	case attachment.Get("data") != nil:
	case holder.Resource.Inside(link) != nil:
		source = cmp.Or(holder.Resource.Inside(link).Files()...)
	case len(named) > 0:
		_, pinned, _ := strings.Cut(link, "/_history/")
		target, err := p.readVersion(ctx, named[0], fhir.Text(pinned).Int())
		if err != nil {
			return Content{}, err
		}
		source = cmp.Or(target.Resource.Files()...)
	}
	data, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(source.Get("data").String()), ""))
	if err != nil || len(data) == 0 {
		return Content{}, fhir.Errorf(fhir.NotFound, "The content of this file is not on this server. Ask its sender for it.")
	}
	return Content{
		Name: cmp.Or(attachment.Get("title"), holder.Resource.Get("description")).String(), Data: data,
		MediaType: cmp.Or(source.Get("contentType"), attachment.Get("contentType")).String(),
	}, nil
}

// readVersion reads a version of a resource, or with 0 the latest.
func (p *Presenter) readVersion(ctx context.Context, ref fhir.Ref, version int) (record *store.Record, err error) {
	if version == 0 {
		record, err = p.Store.Read(ctx, p.Actor.Party, ref)
	} else {
		record, err = p.Store.ReadVersion(ctx, p.Actor.Party, ref, version)
	}
	if fhir.Is(err, fhir.NotFound) || fhir.Is(err, fhir.Gone) {
		return nil, fhir.Errorf(fhir.NotFound, "There is no such file, or it has not been shared with you.")
	}
	if err == nil {
		p.read[ref] = record
	}
	return record, err
}
