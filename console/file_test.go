package console_test

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

const pdfType = "application/pdf"

func pdf(says string) string { return "%PDF-1.4\n" + says + "\n\x00\xff%%EOF" }

func inBase64(content string) string { return base64.StdEncoding.EncodeToString([]byte(content)) }

func (d desk) opens(name string) string {
	d.T.Helper()
	links := d.fileLinks(name)
	require.NotEmpty(d.T, links, "%s is not listed in: %s", name, d.reads())
	answer := d.Get(links[0])
	require.Equal(d.T, http.StatusOK, answer.Code, alertIn(answer))
	return string(answer.Body)
}

func TestAReportIsUploadedCorrectedAndWithdrawn(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept", "start")
	clinic, lab := desks(s, task)
	form := lab.open("Complete and send the result").fill("output", "No fracture").attach("report.pdf", "", pdf("first"))
	form.done()
	form.done() // A double click.

	report := s.Clinic.Only("DiagnosticReport?based-on=" + request.Ref())
	s.State(
		report,
		"status",
		"final",
		"conclusion",
		"No fracture",
		"presentedForm.contentType",
		pdfType,
		"subject.reference",
		s.Patient.Ref(),
	)
	require.Equal(
		t,
		inBase64(pdf("first")),
		s.Clinic.With("Accept", "application/fhir+json").Get(report.Text("presentedForm.url")).OK().Text("data"),
	)
	require.Equal(t, pdf("first"), clinic.opens("report.pdf"))
	require.NotContains(t, clinic.buttons(), "Correct the report")

	form = lab.open("Correct the report").fill("reason", "Wrong side").refused(http.StatusUnprocessableEntity, "Nothing has been changed")
	form.attach("second.pdf", pdfType, pdf("second")).fill("critical", "true").done()
	s.State(report, "status", "corrected", "conclusion", "No fracture", "presentedForm.title", "second.pdf")
	require.Regexp(
		t,
		"A result is critical. A result was corrected.*Wrong side.*second.pdf.*Replaced by the correction: report.pdf",
		clinic.reads(),
	)
	require.Equal(t, []string{pdf("first"), pdf("second")}, []string{clinic.opens("report.pdf"), clinic.opens("second.pdf")})
	clinic.open("Mark as reviewed").done()

	lab.open("Withdraw").fill("reason", "Another patient's").done()
	s.Review(task, "result-withdrawn")
	require.Contains(t, clinic.reads(), "Do not act on this")
	require.Equal(t, []string{"Send the result"}, lab.mainButtons())
	lab.open("Send the result").refused(http.StatusUnprocessableEntity, "attach a file").attach("right.pdf", pdfType, pdf("right")).done()
	require.Empty(t, lab.mainButtons())
}

func TestTheFileOfOtherWorkIsADocument(t *testing.T) {
	s := NewScene(t)
	_, task := s.Place(RequestOf("MedicationRequest", s.Patient))
	clinic, lab := desks(s, s.Lab.Do(task, "accept", "start"))
	lab.open("Complete and send the result").attach("label.pdf", pdfType, pdf("first")).done()
	lab.open("Correct the document").fill("reason", "Smudged").attach("label2.pdf", pdfType, pdf("second")).done()
	s.State(s.Clinic.Only("DocumentReference"), "docStatus", "amended", "description", "label2.pdf")
	s.Review(task, "result-corrected")
	require.Equal(t, pdf("second"), clinic.opens("label2.pdf"))
}

func TestEveryKindOfAttachmentOpens(t *testing.T) {
	s := NewScene(t)
	binary := func(p *Party, says string) Doc {
		return p.Create(Doc{"resourceType": "Binary", "contentType": pdfType, "data": inBase64(pdf(says))})
	}
	inline := func(name string) Doc { return Doc{"contentType": pdfType, "title": name, "data": inBase64(pdf(name))} }
	document := func(attachment Doc) Doc {
		return Doc{"resourceType": "DocumentReference", "status": "current", "content": List{Doc{"attachment": attachment}}}
	}
	_, task := s.Place(s.Request("contained", List{document(inline("contained")).With("id", "d")}, "supportingInfo", List{
		RefTo(s.Clinic.Create(document(Doc{"title": "linked", "url": binary(s.Clinic, "linked").Ref()}))), Ref("#d"),
		RefTo(binary(s.Clinic, "bare")).With("display", "bare"),
		RefTo(s.Clinic.Create(document(Doc{"title": "remote", "url": "https://archive.invalid/1"}))),
		RefTo(s.Clinic.Create(document(Doc{"title": "script", "url": "javascript:alert(1)"}))),
	}))
	clinic, lab := desks(s, s.Lab.Do(task, "accept", "start"))
	for _, name := range []string{"linked", "contained", "bare"} {
		require.Equal(t, pdf(name), lab.opens(name))
	}
	require.Equal(t, []string{"https://archive.invalid/1"}, lab.fileLinks("remote"))
	require.Empty(t, lab.fileLinks("script"))

	media := s.Lab.Create(Doc{"resourceType": "Media", "status": "completed", "content": inline("media")})
	s.Lab.Post(task.Ref()+"/$complete", Doc{"resourceType": "Parameters", "parameter": List{
		Doc{"name": "output", "valueAttachment": inline("output")},
		Doc{"name": "output", "resource": s.Report("media", List{Doc{"link": RefTo(media)}},
			"contained", List{Doc{"resourceType": "Binary", "id": "b", "contentType": pdfType, "data": inBase64(pdf("inside"))}},
			"presentedForm", List{inline("presented"), Doc{"title": "inside", "url": "#b"}})},
	}}).OK()
	for _, name := range []string{"output", "presented", "inside", "media"} {
		require.Equal(t, pdf(name), clinic.opens(name))
		require.Len(t, clinic.fileLinks(name), 1)
	}
}

func TestAFileCannotRunInOurOrigin(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	clinic, lab := desks(s, task)
	const script = "<html><script>alert(1)</script>"
	clinic.open("Send message").attach("a.html", "text/html", script).attach("b.svg", "image/svg+xml", `<svg onload="alert(1)"/>`).
		attach("c.pdf", pdfType, script).attach("d.txt", "text/plain", script).attach("e.png", "text/html", "\x89PNG\r\n\x1a\n"+script).
		attach("f\u202egpj.exe", "", "MZ").attach("تقرير.pdf", pdfType, pdf("")).done()
	for name, want := range map[string][2]string{
		"a.html": {"application/octet-stream", "attachment; filename=a.html"},
		"b.svg":  {"application/octet-stream", "attachment; filename=b.svg"},
		"c.pdf":  {"application/octet-stream", "attachment; filename=c.pdf"}, "d.txt": {"text/plain; charset=utf-8", "inline; filename=d.txt"},
		"e.png": {"image/png", "inline; filename=e.png"}, "fgpj.exe": {"application/octet-stream", "attachment; filename=fgpj.exe"},
		"تقرير.pdf": {pdfType, "inline; filename*=utf-8''%D8%AA%D9%82%D8%B1%D9%8A%D8%B1.pdf"},
	} {
		header := lab.Get(lab.fileLinks(name)[0]).Header
		require.Equal(t, want[0], header.Get("Content-Type"))
		require.Equal(t, want[1], header.Get("Content-Disposition"))
		require.Equal(t, "nosniff", header.Get("X-Content-Type-Options"))
		require.Contains(t, header.Get("Content-Security-Policy"), Either(want[0] == pdfType, "default-src 'none'", "; sandbox"))
	}
}

func TestOnlyItsReadersOpenAFileAndEachOpeningIsAudited(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered("accept", "start")
	clinic, lab := desks(s, task)
	lab.open("Complete and send the result").attach("report.pdf", pdfType, pdf(Secret)).done()
	link, binary := clinic.fileLinks("report.pdf")[0], s.Clinic.Only("DiagnosticReport").Text("presentedForm.url")
	openings := func() []string { return s.Trail("action=R&agent=" + s.Clinic.Org() + "&entity=" + binary) }
	require.Empty(t, openings(), "a page that lists a file has not opened it")
	for range 2 {
		require.Equal(t, http.StatusOK, s.Clinic.With("Sec-Fetch-Mode", "cors").Get(link).Code)
	}
	require.Len(t, openings(), 2)

	stranger := s.Party("stranger")
	own := stranger.Create(
		Doc{"resourceType": "DocumentReference", "status": "current", "content": List{Doc{"attachment": Doc{"url": binary}}}},
	)
	for _, path := range []string{link, "/console/files/" + binary, "/console/files/" + own.Ref()} {
		require.NotContains(t, stranger.Page(path, http.StatusNotFound), Secret)
	}
	for _, query := range []string{"?n=1", "?n=-1", "?version=9", "?version=99999999999"} {
		s.Clinic.Page("/console/files/"+binary+query, http.StatusNotFound)
	}
}

func TestAFileThatIsTooLargeIsRefusedWithoutLosingTheForm(t *testing.T) {
	s := SceneAt(t, NewSite(t, "limits: {body_mib: 1}"))
	_, task := s.Ordered("accept", "start")
	clinic, lab := desks(s, task)
	form := lab.open("Complete and send the result").fill("output", "A long dictation", "critical", "true").
		attach("scan.tif", "image/tiff", strings.Repeat("x", 3<<20)).attach("my report.pdf", pdfType, pdf("kept")).
		refused(http.StatusRequestEntityTooLarge, `"scan.tif" is too large: the files of one form may have 768 KB together`)
	s.Expect(task, "in-progress")
	require.Empty(t, s.Lab.Search("DiagnosticReport"))

	form.attach("empty.pdf", pdfType, "").refused(http.StatusUnprocessableEntity, `"empty.pdf" is empty`).done()
	require.Contains(t, clinic.reads(), "A long dictation")
	require.Equal(t, pdf("kept"), clinic.opens("my report.pdf"))
	s.Review(task, "result-critical")
}

func TestAFormThatIsCutShortOrUnsignedDoesNothing(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	clinic, _ := desks(s, task)
	action := clinic.order + "/act?action=message&on=" + task.Ref()
	const half = "--b\r\nContent-Disposition: form-data; name=\"files\"; filename=\"a.pdf\"\r\n\r\n%PDF-1.4 and then"
	for party, status := range map[*Party]int{s.Clinic: http.StatusBadRequest, {T: t, URL: s.Clinic.URL}: http.StatusUnauthorized} {
		require.Equal(t, status, party.With("Content-Type", "multipart/form-data; boundary=b").Post(action, []byte(half)).Code)
	}
	session := desk{s.Clinic.Session(), clinic.order}
	session.open("Send message").fill("text", "Hello", "proof", "").refused(http.StatusForbidden, "another site")
	require.Empty(t, s.Lab.Search("Communication"))
	session.open("Send message").fill("text", "Hello").done()
}

func TestTheFilesOfAnAnswerGoAlongWhenTheOrderIsSentElsewhere(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	clinic, lab := desks(s, task)
	lab.open("Ask a question").fill("note", "Is there an ECG?").done()
	clinic.open("Answer the question").
		refused(http.StatusUnprocessableEntity, "Write something").
		attach("ecg.pdf", pdfType, pdf("ecg")).
		done()
	require.Regexp(t, "Question Is there an ECG.*Answer See the attached files. ecg.pdf", lab.reads())
	require.Equal(t, []string{"Accept"}, lab.mainButtons())

	other := desk{s.Party("other"), clinic.order}
	lab.open("Decline").fill("reason", "Full").done()
	clinic.open("Send elsewhere").fill("performer", other.ID).done()
	require.Equal(t, pdf("ecg"), other.opens("ecg.pdf"))
	require.NotRegexp(t, "Is there an ECG|Full", other.reads())
}

func TestAForgottenReportIsNoticed(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered("accept", "start")
	_, lab := desks(s, task)
	form := lab.open("Complete and send the result").
		fill("note", "Report attached").
		refused(http.StatusUnprocessableEntity, "There is no result to send")
	s.Expect(task, "in-progress")
	form.fill("no-result", "true").done()
	s.Expect(task, "completed")
}

func TestAFileKeepsTheNameThatABrowserEscaped(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	clinic, _ := desks(s, task)
	clinic.open("Send message").attach("%22left%22%0D%0A 50%25 5%.pdf", "", pdf("scan")).done()
	require.Equal(t, `"left" 50%25 5%.pdf`, s.Lab.Only("Communication?category=message").Text("payload.contentAttachment.title"))
}
