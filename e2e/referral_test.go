package e2e

import (
	"encoding/base64"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// onePage is a PDF that says something.
func onePage(says string) string {
	text := "BT /F1 18 Tf 72 760 Td (" + says + ") Tj ET"
	return "%PDF-1.4\n1 0 obj <</Type/Catalog/Pages 2 0 R>> endobj\n2 0 obj <</Type/Pages/Kids[3 0 R]/Count 1>> endobj\n" +
		"3 0 obj <</Type/Page/Parent 2 0 R/MediaBox[0 0 595 842]/Contents 4 0 R" +
		"/Resources<</Font<</F1<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>>> endobj\n" +
		"4 0 obj <</Length " + strconv.Itoa(len(text)) + ">> stream\n" + text + "\nendstream endobj\ntrailer <</Root 1 0 R>>\n%%EOF\n"
}

// choose picks a file from the disk for the form's file field.
func (b *browser) choose(name, content string) {
	b.t.Helper()
	path := filepath.Join(b.t.TempDir(), name)
	require.NoError(b.t, os.WriteFile(path, []byte(content), 0o600))
	b.do(chromedp.SetUploadFiles(chromedp.CSS("main [type=file]"), []string{path}))
}

// opened returns what the browser is given for the link to a file.
func (b *browser) opened(name string) string {
	b.t.Helper()
	script := `fetch([...document.querySelectorAll("a.open")].find(a => a.innerText == ` + strconv.Quote(
		name,
	) + `).href).then(answer => answer.text())`
	content, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](script, chromedp.EvalAwaitPromise))
	require.NoError(b.t, err, "%s in:\n%s", name, b.text("main"))
	return content
}

const mainButton = "main .next[data-action]"

// goOn presses the page's one main button, which must have a label.
func (b *browser) goOn(label string) {
	b.t.Helper()
	require.Equal(b.t, label, b.text(mainButton), b.text("main"))
	b.follow(mainButton)
}

// openFromList opens the one order on the worklist, whose row must say something.
func (b *browser) openFromList(says string) {
	b.t.Helper()
	b.open("/console")
	require.Contains(b.t, b.text("tbody"), says)
	b.follow("tbody th a")
}

func (b *browser) send(pairs ...string) {
	b.t.Helper()
	b.fill(pairs...)
	b.follow(submitButton)
}

// minutesAgo writes a time in the shared site's zone.
func minutesAgo(t *testing.T, minutes time.Duration) string {
	zone, err := time.LoadLocation("Pacific/Auckland")
	require.NoError(t, err)
	return time.Now().In(zone).Add(-minutes * time.Minute).Format("2006-01-02T15:04")
}

func TestAReferralGoesFromACoordinatorToASpecialistAndBackInTheBrowser(t *testing.T) {
	t.Parallel()
	heart := shared.Party(t, "heart", "name", "Synthetic Heart Clinic")
	coordinator, clerk := signedIn(t, shared.Party(t, "practice", "name", "Synthetic Practice")), signedIn(t, heart)
	letter, report, corrected := onePage("Synthetic referral letter"), onePage("Synthetic report"), onePage("Synthetic corrected report")

	coordinator.open("/console/new")
	coordinator.fill("family", Secret, "given", "Synthetic", "born", "1961-04-12", "phone", "555-0100", "service", "Cardiology referral",
		"performer", heart.ID, "indication", "Chest pain on exertion", "clinician", "Dr Ada Example")
	coordinator.choose("letter.pdf", letter)
	coordinator.follow("main form button.next")

	clerk.openFromList("To be accepted")
	require.Regexp(t, `(?s)Chest pain on exertion.*Dr Ada Example.*letter.pdf.*555-0100`, clerk.text("#now"))
	require.Equal(t, letter, clerk.opened("letter.pdf"))
	clerk.follow("[data-action=request-information]")
	clerk.send("note", "Is there a recent ECG?")

	coordinator.openFromList("Question to answer")
	coordinator.fill("text", "I will ask the nurse")
	coordinator.follow("#write button")
	coordinator.goOn("Answer the question")
	require.Contains(t, coordinator.text(".context"), "Is there a recent ECG?")
	coordinator.choose("ecg.pdf", onePage("Synthetic ECG"))
	coordinator.send("note", "Yes, from last week")

	clerk.openFromList("New message")
	require.Regexp(t, `(?s)recent ECG.*Unread.*I will ask the nurse.*Yes, from last week.*ecg.pdf`, clerk.text("#thread"))
	clerk.follow("#mark-read")
	clerk.goOn("Accept")
	clerk.goOn("Book an appointment")
	clerk.send("start", minutesAgo(t, 180), "where", "Room 4")
	clerk.follow("[data-action=missed]")

	coordinator.openFromList("To be rebooked")
	require.Contains(t, coordinator.text("#appointments"), "Missed")

	clerk.goOn("Book another appointment")
	clerk.send("start", minutesAgo(t, 90))
	clerk.goOn("Mark as attended")
	clerk.goOn("Complete and send the result")
	clerk.choose("report.pdf", report)
	clerk.send("output", "Stable angina")

	coordinator.openFromList("To be closed")
	require.Equal(t, report, coordinator.opened("report.pdf"))
	coordinator.goOn("Close the order")
	coordinator.send()
	require.Contains(t, coordinator.text(".stands"), "Closed. Nothing is waiting.")

	clerk.follow("[data-action=correct-report]")
	clerk.choose("corrected.pdf", corrected)
	clerk.send("output", "Unstable angina", "reason", "A typing error")

	coordinator.openFromList("Result to review")
	coordinator.goOn("Mark as reviewed")
	require.Regexp(
		t,
		`(?s)A result was corrected.*Unstable angina.*A typing error.*Earlier conclusion\s+Stable angina`,
		coordinator.text("main"),
	)
	require.Equal(t, []string{corrected, report}, []string{coordinator.opened("corrected.pdf"), coordinator.opened("report.pdf")})
	coordinator.send("reason", "The patient is coming in today")
	require.NotRegexp(t, `(?i)\b(task|fulfiller|placer|request)\b`, coordinator.text("main")+clerk.text("main"))

	for _, b := range []*browser{coordinator, clerk} {
		b.open("/console")
		require.Contains(t, b.text("main"), "Nothing is waiting")
	}
}

func TestAnOrdersPagesAreAccessible(t *testing.T) {
	s := newScene(t)
	s.Clinic.Put(s.Patient.With("gender", "female", "telecom", List{Doc{"system": "phone", "value": "555-0100", "use": "mobile"}})).OK()
	file := func(name string) Doc {
		return Doc{
			"contentType": "application/pdf",
			"title":       name,
			"data":        base64.StdEncoding.EncodeToString([]byte(onePage("Synthetic " + name))),
		}
	}
	request, task := s.Place(
		s.Request("code", Words("CT of the chest"), "reasonCode", List{Words("A cough for eight weeks")}, "supportingInfo", List{
			RefTo(
				s.Clinic.Create(Doc{"resourceType": "DocumentReference", "status": "current", "content": List{Doc{"attachment": file("letter.pdf")}}}),
			),
			RefTo(s.Clinic.Create(s.Potassium(5.9, "H"))),
			RefTo(s.Clinic.Create(Doc{
				"resourceType": "AllergyIntolerance", "patient": RefTo(s.Patient), "code": Words("Iodinated contrast"), "criticality": "high",
				"clinicalStatus": Coded("http://terminology.hl7.org/CodeSystem/allergyintolerance-clinical", "active"),
			})),
		}),
	)
	page, clinic, lab := s.OrderPage(task), signedIn(t, s.Clinic), signedIn(t, s.Lab)
	s.Lab.Op(s.Lab.Do(task, "accept"), "request-information", "note", "Has she had a steroid cover before?").OK()
	clinic.open(page)
	clinic.fill("text", "היא מדברת רק עברית (2 שפות בבית).")
	clinic.follow("#write button")
	clinic.goOn("Answer the question")
	clinic.choose("notes.pdf", "")
	clinic.load(http.StatusUnprocessableEntity, clinic.press(submitButton))
	clinic.checkPage("answer")
	clinic.send("note", "Yes, in March")

	lab.open(page)
	lab.goOn("Book an appointment")
	lab.checkPage("book")
	lab.send("start", minutesAgo(t, 90), "where", "Scanner 2", "instructions", "Do not eat for four hours")
	lab.checkPage("provider")
	lab.goOn("Mark as attended")
	lab.goOn("Complete and send the result")
	lab.checkPage("complete")
	lab.choose("scan.tif", strings.Repeat("x", 12<<20+1))
	require.Contains(t, lab.all("[type=file]", "validationMessage")[0], "12 MB together")

	report := s.Lab.Create(s.Report("basedOn", List{RefTo(request)}, "conclusion", "No mass", "presentedForm", List{file("report.pdf")}))
	s.Lab.Op(task, "complete", "output", RefTo(report)).OK()
	s.Lab.Put(report.With("status", "corrected", "conclusion", "A nodule of 6 mm", "presentedForm", List{file("corrected.pdf")})).OK()
	clinic.checkPages(namedPage{"sender", page})
	clinic.goOn("Mark as reviewed")
	clinic.checkPage("review")

	_, declined := s.Ordered()
	s.Lab.Op(declined, "reject", "reason", "We do not see children").OK()
	clinic.checkPages(namedPage{"declined", s.OrderPage(declined)})
	clinic.goOn("Send elsewhere")
	clinic.checkPage("send-elsewhere")
}
