package console_test

import (
	"bytes"
	"html"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"net/url"
	"regexp"
	"slices"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// desk is one party at an order's page.
type desk struct {
	*Party
	order string
}

// desks returns the clinic and the laboratory at the page of a Task's order.
func desks(s *Scene, task Doc) (clinic, lab desk) {
	page := s.OrderPage(task)
	return desk{s.Clinic, page}, desk{s.Lab, page}
}

// reads returns the words on the order's page.
func (d desk) reads() string {
	d.T.Helper()
	return words(d.Page(d.order, http.StatusOK))
}

func (d desk) matches(pattern string) (found []string) {
	d.T.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(d.Get(d.order).Body, -1) {
		found = append(found, html.UnescapeString(string(match[1])))
	}
	return found
}

// mainButtons returns the labels of the buttons that stand out, and buttons those of all.
func (d desk) mainButtons() []string { return d.matches(`class="(?:button )?next"[^>]*>([^<]+)<`) }
func (d desk) buttons() []string     { return d.matches(`data-action="[^>]*>([^<]+)<`) }

// fileLinks returns the addresses at which a file is opened.
func (d desk) fileLinks(name string) []string {
	return d.matches(`class="open" href="([^"]+)"[^>]*><bdi>` + regexp.QuoteMeta(name) + `<`)
}

// sheet is a form, as a browser would send it.
type sheet struct {
	desk
	action string
	fields url.Values
	files  []chosenFile
}

type chosenFile struct{ name, mediaType, content string }

// open presses the first button with a label, and returns its form. For an action of one click, that is the button's own.
func (d desk) open(label string) sheet {
	d.T.Helper()
	if links := d.matches(`class="button[^>]*href="([^"]+)">` + regexp.QuoteMeta(label) + `<`); len(links) > 0 {
		return d.sheetIn(d.Get(links[0]).Body)
	}
	for _, form := range d.matches(`(?s)(<form.*?</form>)`) {
		if bytes.Contains([]byte(form), []byte(">"+label+"</button>")) {
			return d.sheetIn([]byte(form))
		}
	}
	require.Fail(d.T, "there is no button "+label, "%s", d.buttons())
	return sheet{}
}

// sheetIn reads the last form of some HTML, with the values that it comes with.
func (d desk) sheetIn(page []byte) sheet {
	page = page[bytes.LastIndex(page, []byte("<form")):]
	s := sheet{
		desk:   d,
		action: html.UnescapeString(string(regexp.MustCompile(`action="([^"]+)"`).FindSubmatch(page)[1])),
		fields: url.Values{},
	}
	for _, field := range regexp.MustCompile(`<input type="([\w-]+)" name="([\w-]+)" value="([^"]*)"( checked)?`).FindAllSubmatch(page, -1) {
		if string(field[1]) != "checkbox" || len(field[4]) > 0 {
			s.fields.Add(string(field[2]), html.UnescapeString(string(field[3])))
		}
	}
	for _, field := range regexp.MustCompile(`<textarea name="(\w+)"[^>]*>([^<]*)<`).FindAllSubmatch(page, -1) {
		s.fields.Add(string(field[1]), html.UnescapeString(string(field[2])))
	}
	return s
}

func (s sheet) fill(pairs ...string) sheet {
	for pair := range slices.Chunk(pairs, 2) {
		s.fields.Set(pair[0], pair[1])
	}
	return s
}

func (s sheet) attach(name, mediaType, content string) sheet {
	s.files = append(slices.Clone(s.files), chosenFile{name, mediaType, content})
	return s
}

// send sends the files first, so that a test sees whether the fields after a refused one are read.
func (s sheet) send() *Response {
	s.T.Helper()
	var body bytes.Buffer
	parts := multipart.NewWriter(&body)
	for _, file := range s.files {
		part, err := parts.CreatePart(textproto.MIMEHeader{
			"Content-Disposition": {multipart.FileContentDisposition("files", file.name)}, "Content-Type": {file.mediaType},
		})
		require.NoError(s.T, err)
		_, _ = part.Write([]byte(file.content))
	}
	for name, values := range s.fields {
		for _, value := range values {
			require.NoError(s.T, parts.WriteField(name, value))
		}
	}
	require.NoError(s.T, parts.Close())
	return s.With("Content-Type", parts.FormDataContentType()).Post(s.action, body.Bytes())
}

func (s sheet) done() {
	s.T.Helper()
	answer := s.send()
	require.Equal(s.T, http.StatusSeeOther, answer.Code, "%s", alertIn(answer))
}

// refused checks why the form comes back, and returns it as it does.
func (s sheet) refused(status int, why string) sheet {
	s.T.Helper()
	answer := s.send()
	require.Contains(s.T, alertIn(answer), why)
	require.Equal(s.T, status, answer.Code)
	return s.sheetIn(answer.Body)
}

func alertIn(answer *Response) string {
	return html.UnescapeString(string(regexp.MustCompile(`role="alert">[^<]*`).Find(answer.Body)))
}
