package console

import (
	"bufio"
	"context"
	"encoding/base64"
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"net/url"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

const (
	maxFiles = 20
	maxParts = 2000
	// maxDrained is how much of a form is read, and thrown away, for the sake of the fields that follow a file that is too large.
	maxDrained = 1 << 30
	// keptSuffix ends the name of the field in which a form that is shown again carries the files that it came with.
	keptSuffix = "-kept"
	uploadsKey = "console.uploads"
)

// maxUpload is how many bytes the files of one form may have together: as many as a transaction could carry in base64.
func (s *console) maxUpload() int { return s.Gate.Guard.Body / 4 * 3 }

// browserEscapes undoes all that a browser escapes in a file's name. It does not escape a percent sign, so this is no URL decoding.
var browserEscapes = strings.NewReplacer("%22", `"`, "%0D", "\r", "%0A", "\n")

// formReader reads a form that has files, part by part.
type formReader struct {
	fields url.Values
	files  []upload
	// textLeft and bytesLeft are what remains of the limits on fields and on files.
	textLeft, bytesLeft int
}

// readMultipart reads a form with files. The sender is identified first, so that nobody else can make the server hold a file.
// A file that is too large is passed over and noted, and the rest of the form is read all the same.
func (v *visit) readMultipart() (err error) {
	r := v.c.Request
	if err := formError(r.ParseForm()); err != nil { // For this media type it reads only the query.
		return err
	}
	if v.caller, err = v.Gate.Identify(v.ctx, r); err != nil {
		_, _ = io.CopyN(io.Discard, r.Body, int64(v.Gate.Guard.Body)) // A browser shows no answer until it has sent everything.
		return err
	}
	size := v.Gate.Guard.Body
	if r.ContentLength >= 0 {
		size = int(min(r.ContentLength, int64(size)))
	}
	if err := v.Gate.Guard.ReserveBody(v.ctx, size); err != nil {
		return err
	}

	r.Body = http.MaxBytesReader(v.c.Writer, r.Body, maxDrained)
	form := &formReader{fields: url.Values{}, textLeft: maxForm, bytesLeft: v.maxUpload()}
	err = form.read(r)
	v.restartTimeout()
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		return fhir.Errorf(fhir.TooLarge, "The files are larger than %s, which is the limit. Nothing was done. "+
			"Go back, and choose smaller ones.", v.uploadLimit())
	}
	for name, values := range form.fields {
		r.PostForm[name], r.Form[name] = values, append(values[:len(values):len(values)], r.Form[name]...)
	}
	v.c.Set(uploadsKey, form.files)
	return formError(err)
}

// restartTimeout gives the page its whole time again, which a slow upload may have used up.
func (v *visit) restartTimeout() {
	ctx, cancel := context.WithTimeout(v.c.Request.Context(), v.Gate.Guard.QueryTime)
	context.AfterFunc(v.c.Request.Context(), cancel)
	v.ctx = ctx
}

func (f *formReader) read(r *http.Request) error {
	parts, err := r.MultipartReader()
	if err != nil {
		return err
	}
	for range maxParts {
		part, err := parts.NextPart()
		switch {
		case err == io.EOF: //nolint:errorlint // A body that was cut short gives an error that wraps it.
			return nil
		case err != nil:
		case part.FileName() != "":
			name := browserEscapes.Replace(part.FileName())
			err = f.readFile(upload{field: part.FormName(), Name: name, mediaType: part.Header.Get("Content-Type")}, part)
		case strings.HasSuffix(part.FormName(), keptSuffix):
			err = f.readKept(part)
		default:
			err = f.readField(part)
		}
		if err != nil {
			return err
		}
	}
	return errLargeForm()
}

func (f *formReader) readField(part *multipart.Part) error {
	value, err := io.ReadAll(io.LimitReader(part, int64(f.textLeft)+1))
	if f.textLeft -= len(part.FormName()) + len(value); f.textLeft < 0 {
		return errLargeForm()
	}
	f.fields.Add(part.FormName(), string(value))
	return err
}

func (f *formReader) readFile(file upload, content io.Reader) (err error) {
	file.data, err = io.ReadAll(io.LimitReader(content, int64(f.bytesLeft)+1))
	if file.tooLarge = len(file.data) > f.bytesLeft; file.tooLarge {
		file.data = nil
	}
	file.Name, file.mediaType = fileName(file.Name), mediaTypeOf(file.data, file.mediaType)
	f.bytesLeft, f.files = f.bytesLeft-len(file.data), append(f.files, file)
	return err
}

// readKept reads what upload.Kept wrote.
func (f *formReader) readKept(part *multipart.Part) error {
	content := bufio.NewReaderSize(part, 8<<10)
	head, err := content.ReadSlice(' ')
	if err != nil {
		return err
	}
	about, err := url.ParseQuery(strings.TrimSpace(string(head)))
	if err != nil {
		return err
	}
	file := upload{field: strings.TrimSuffix(part.FormName(), keptSuffix), Name: about.Get("name"), mediaType: about.Get("type")}
	return f.readFile(file, base64.NewDecoder(base64.RawURLEncoding, content))
}
