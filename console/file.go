package console

import (
	"cmp"
	"mime"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/presenter"
)

// A file is somebody else's content under our origin, so only those types are shown in the browser that cannot hold a script of the
// page's. Any other, such as HTML or SVG, is saved, under a type that no browser renders.
var shownTypes = []string{"application/pdf", "image/png", "image/jpeg", "image/gif", "image/webp"}

const (
	filePolicy = "default-src 'none'; style-src 'unsafe-inline'; form-action 'none'; base-uri 'none'; frame-ancestors 'none'"
	// Browsers show no PDF in a sandbox. Their viewers keep its scripts away from the origin that served it.
	pdfPolicy     = filePolicy + "; object-src 'self'"
	sandboxPolicy = filePolicy + "; sandbox"
)

// file sends an attachment, and puts each opening on record first.
func (v *visit) file() error {
	ref := fhir.Ref{Type: v.c.Param("type"), ID: v.c.Param("id")}
	version, badVersion := strconv.ParseUint(cmp.Or(v.field("version"), "0"), 10, 31)
	position, badPosition := strconv.ParseUint(cmp.Or(v.field("n"), "0"), 10, 31)
	if !fhir.IsResourceType(ref.Type) || !fhir.ValidID(ref.ID) || badVersion != nil || badPosition != nil {
		return fhir.Errorf(fhir.NotFound, "There is no such file.")
	}
	content, err := v.presenter.OpenFile(v.ctx, ref, int(version), int(position))
	if err != nil {
		return err
	}
	if err := v.Gate.Guard.ReserveAnswer(v.ctx, len(content.Data)); err != nil {
		return err
	}
	if err := v.Store.Audit(v.ctx, v.base(), v.event()); err != nil {
		return err
	}

	mediaType, disposition, policy := shownAs(content), "inline", sandboxPolicy
	if mediaType == "" || v.field("download") != "" {
		mediaType, disposition = "application/octet-stream", "attachment"
	} else if mediaType == "application/pdf" {
		policy = pdfPolicy
	}
	v.c.Header("Content-Security-Policy", policy)
	v.c.Header("Cross-Origin-Resource-Policy", "same-origin")
	v.c.Header("Content-Disposition", mime.FormatMediaType(disposition, map[string]string{"filename": savedName(content)}))
	v.c.Data(http.StatusOK, mediaType, content.Data)
	return nil
}

// shownAs returns the type as which a browser may show a file, or "". It goes by the content, which its sender cannot misstate.
func shownAs(content presenter.Content) string {
	found := http.DetectContentType(content.Data)
	if slices.Contains(shownTypes, found) {
		return found
	}
	declared, _, _ := mime.ParseMediaType(content.MediaType)
	if declared == "text/plain" && strings.HasPrefix(found, "text/") && utf8.Valid(content.Data) {
		return "text/plain; charset=utf-8"
	}
	return ""
}

var extensions = map[string]string{
	"application/pdf":    ".pdf",
	"image/png":          ".png",
	"image/jpeg":         ".jpg",
	"image/gif":          ".gif",
	"image/webp":         ".webp",
	"image/tiff":         ".tif",
	"text/plain":         ".txt",
	"text/html":          ".html",
	"text/csv":           ".csv",
	"application/rtf":    ".rtf",
	"text/rtf":           ".rtf",
	"application/dicom":  ".dcm",
	"application/xml":    ".xml",
	"text/xml":           ".xml",
	"application/json":   ".json",
	"application/msword": ".doc",
	"application/vnd.openxmlformats-officedocument.wordprocessingml.document": ".docx",
}

// savedName gives a title such as "Letter of 3.4.2026" the extension by which a computer knows how to open it.
func savedName(content presenter.Content) string {
	name := fileName(strings.ReplaceAll(content.Name, "/", "-"))
	if extension := path.Ext(name); len(extension) > 1 && len(extension) <= len(".docx") && unicode.IsLetter(rune(extension[1])) {
		return name
	}
	declared, _, _ := mime.ParseMediaType(cmp.Or(shownAs(content), content.MediaType))
	return name + extensions[declared]
}

// FileLink is the address at which a file is opened.
func (p page) FileLink(file presenter.File, pairs ...any) string {
	return p.Link("/files/"+file.Holder, append([]any{"version", file.Version, "n", file.Position}, pairs...)...)
}
