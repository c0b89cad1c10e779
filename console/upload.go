package console

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/presenter"
)

// A form takes files by having enctype="multipart/form-data" and the template "files". Its handler
// calls attachments or documents, and submits the entries that they return ahead of its own.

// upload is one file of a form.
type upload struct {
	Name             string
	field, mediaType string
	data             []byte
	// tooLarge is set, and there is no data, if it did not fit in what the form's other files had left of the limit.
	tooLarge bool
}

// uploads returns the files that came in a field.
func (v *visit) uploads(field string) []upload {
	return slices.DeleteFunc(slices.Clone(v.allUploads()), func(file upload) bool { return file.field != field })
}

func (v *visit) allUploads() []upload {
	stored, _ := v.c.Get(uploadsKey)
	all, _ := stored.([]upload)
	return all
}

// attachments returns the entries that store a field's files, each as a Binary, and the Attachment that names each.
func (v *visit) attachments(field string) (entries []interaction.Interaction, attachments []*fhir.Element, err error) {
	uploads := v.uploads(field)
	if len(uploads) > maxFiles {
		return nil, nil, fhir.Errorf(fhir.TooLarge, "There are %d files, and the limit is %d. Nothing was done.", len(uploads), maxFiles)
	}
	for i, file := range uploads {
		switch {
		case file.tooLarge:
			return nil, nil, fhir.Errorf(fhir.TooLarge, "The file %s is too large: the files of one form may have %s together. Nothing was done. "+
				"Choose a smaller one, or send this without it.", fhir.Quote(file.Name), v.uploadLimit())
		case len(file.data) == 0:
			return nil, nil, fhir.Errorf(fhir.Invalid, "The file %s is empty. Nothing was done. Choose it again.", fhir.Quote(file.Name))
		}
		binary := createEntry(fhir.New("Binary").Set("contentType", fhir.Text(file.mediaType)).
			Set("data", fhir.Text(base64.StdEncoding.EncodeToString(file.data))), field, i)
		entries, attachments = append(entries, binary), append(attachments, fhir.Object(
			fhir.Field("contentType", fhir.Text(file.mediaType)), fhir.Field("url", fhir.Text(binary.FullURL)),
			fhir.Field("size", fhir.Integer(len(file.data))), fhir.Field("title", fhir.Text(file.Name)),
		))
	}
	return entries, attachments, nil
}

// documents returns the entries that store a field's files, each as a Binary and a DocumentReference, and a Reference to each of the
// latter, as for supportingInfo. The subject is a Reference to the patient, which may be to another entry, or nil.
func (v *visit) documents(field string, subject *fhir.Element) (entries []interaction.Interaction, references []*fhir.Element, err error) {
	entries, attachments, err := v.attachments(field)
	for i, attachment := range attachments {
		document := createEntry(v.document(attachment).Set("subject", subject.Clone()), field, i)
		entries, references = append(entries, document), append(references, fhir.Reference(document.FullURL))
	}
	return entries, references, err
}

func (v *visit) document(attachment *fhir.Element) *fhir.Resource {
	return fhir.New("DocumentReference").Set("status", fhir.Text("current")).Add("author", v.actor().Party.Reference()).
		Set("description", attachment.Get("title").Clone()).Add("content", fhir.Object(fhir.Field("attachment", attachment)))
}

// createEntry creates a resource under a fullUrl that is the same each time, so that a form that is sent twice is the same command.
func createEntry(resource *fhir.Resource, field string, position int) interaction.Interaction {
	fullURL := uuid.NewSHA1(uuid.NameSpaceURL, fmt.Append(nil, resource.Type(), " ", field, " ", position)).URN()
	return interaction.Interaction{Kind: interaction.Create, Type: resource.Type(), FullURL: fullURL, Resource: resource}
}

// fileName keeps of a name what can be shown and saved. A character that turns text around could disguise the extension.
func fileName(name string) string {
	const longest = 200
	runes := []rune(strings.TrimSpace(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) || !fhir.IsText(string(r)) {
			return -1
		}
		return r
	}, name[strings.LastIndexAny(name, `/\`)+1:])))
	if len(runes) > longest {
		runes = slices.Concat(runes[:longest/2], []rune("…"), runes[len(runes)-longest/2:])
	}
	return cmp.Or(string(runes), "file")
}

// mediaTypeOf goes by the content where that is plainly a PDF or a picture, and otherwise by what the browser says.
func mediaTypeOf(data []byte, declared string) string {
	const longest = 200
	if found := http.DetectContentType(data); found == "application/pdf" || strings.HasPrefix(found, "image/") {
		return found
	}
	if mediaType, _, err := mime.ParseMediaType(declared); err == nil && strings.Contains(mediaType, "/") && len(mediaType) <= longest {
		return mediaType
	}
	return "application/octet-stream"
}

func (s *console) uploadLimit() string { return presenter.Size(s.maxUpload()) }

// Size says how large the file is.
func (u upload) Size() string { return presenter.Size(len(u.data)) }

// Kept is the file as the value of a field. A page cannot fill in a file field, so a form that comes back carries its files so.
func (u upload) Kept() string {
	return url.Values{"name": {u.Name}, "type": {u.mediaType}}.Encode() + " " + base64.RawURLEncoding.EncodeToString(u.data)
}

// KeptFiles returns the files of a field that can be sent again.
func (p page) KeptFiles(field string) []upload {
	return slices.DeleteFunc(p.uploads(field), func(file upload) bool { return len(file.data) == 0 })
}

func (p page) UploadLimit() string { return p.uploadLimit() }
func (p page) UploadBytes() int    { return p.maxUpload() }
