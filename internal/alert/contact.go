package alert

import (
	"cmp"
	"maps"
	"net/mail"
	"net/url"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/loopback"
	"github.com/orderloop/orderloop/internal/order"
)

// Format is the form of the JSON that a chat's incoming webhook takes.
type Format string

// The formats.
const (
	Slack      Format = "slack"
	Teams      Format = "teams"
	Mattermost Format = "mattermost"
)

// Formats lists the formats.
var Formats = []Format{Slack, Teams, Mattermost}

// Choices holds the timing of each kind for which it is not the usual one.
type Choices map[Kind]Timing

// Of returns the timing of a kind.
func (c Choices) Of(kind Kind) Timing { return cmp.Or(c[kind], kind.Usual()) }

// Check refuses a kind that the party cannot get, and a timing that does not exist.
func (c Choices) Check(party order.PartyID) error {
	for _, kind := range slices.Sorted(maps.Keys(c)) {
		if !slices.Contains(KindsFor(party), kind) {
			return errContact("%s is not a kind of alert. The kinds are %v.", fhir.Quote(string(kind)), KindsFor(party))
		}
		if !slices.Contains(Timings, c[kind]) {
			return errContact("The timing of %s is %s; it must be now, digest or never.", kind, fhir.Quote(string(c[kind])))
		}
	}
	return nil
}

// Contact is an address to which a party's alerts go: an e-mail address, or a chat's incoming webhook.
type Contact struct {
	Email   string  `json:"email,omitempty"`
	Webhook string  `json:"webhook,omitempty"`
	Format  Format  `json:"format,omitempty"`
	Alerts  Choices `json:"alerts,omitempty"`
	// AwaitsApproval is set on a webhook that the operator has not approved. Nothing is sent to it.
	AwaitsApproval bool `json:"awaits_approval,omitempty"`
}

// ContactAt returns the contact for an e-mail address or a webhook's URL.
func ContactAt(address string) Contact {
	if strings.Contains(address, "://") {
		return Contact{Webhook: address}
	}
	return Contact{Email: address}
}

func errContact(format string, args ...any) error {
	return fhir.Errorf(fhir.Invalid, format, args...).At("contacts")
}

// Address returns the e-mail address or the URL.
func (c Contact) Address() string { return c.Email + c.Webhook }

// Label names the contact without the path of a webhook's URL, which lets anybody write to the chat.
func (c Contact) Label() string {
	if u, err := url.Parse(c.Webhook); c.Webhook != "" && err == nil {
		return "the chat at " + u.Host
	}
	return c.Email
}

// Redacted returns the contact as one who may not know its secret sees it.
func (c Contact) Redacted() Contact {
	if u, err := url.Parse(c.Webhook); c.Webhook != "" && err == nil {
		c.Webhook = u.Scheme + "://" + u.Host + hidden
	}
	return c
}

const hidden = "/…"

// Check refuses a contact that could not work, and tidies the rest.
func (c *Contact) Check(party order.PartyID) (err error) {
	switch c.Webhook = strings.TrimSpace(c.Webhook); {
	case (c.Email == "") == (c.Webhook == ""):
		return errContact("Each contact has an email or a webhook, and not both.")
	case c.Webhook != "":
		err = c.checkWebhook()
	case c.Format != "" || c.AwaitsApproval:
		return errContact("Only a webhook has format and awaits_approval.")
	default:
		if c.Email, err = Email(c.Email); err != nil {
			err = fhir.Refusal(err).At("contacts")
		}
	}
	if err != nil {
		return err
	}
	return c.Alerts.Check(party)
}

// teamsHosts are the domains of Microsoft's workflows and connectors.
var teamsHosts = []string{".logic.azure.com", ".powerplatform.com", ".webhook.office.com"}

func (c *Contact) checkWebhook() error {
	const longest = 2000
	u, err := url.Parse(c.Webhook)
	unprintable := strings.ContainsFunc(c.Webhook, func(r rune) bool { return r <= ' ' || r > '~' })
	switch {
	case strings.HasSuffix(c.Webhook, hidden):
		return errContact("This webhook's URL has been shortened for showing. Give all of it.")
	case err != nil || unprintable || u.Hostname() == "" || u.User != nil || len(c.Webhook) > longest:
		return errContact("A webhook is the URL that the chat gave you, with no spaces and no user name, of up to %d bytes.", longest)
	case u.Scheme != "https" && (u.Scheme != "http" || !loopback.Is(u.Hostname())):
		return errContact("A webhook's URL must start with https://.")
	case c.Format != "" && !slices.Contains(Formats, c.Format):
		return errContact("The format is %s; it must be slack, teams or mattermost.", fhir.Quote(string(c.Format)))
	case c.Format != "":
	case slices.ContainsFunc(teamsHosts, func(domain string) bool { return strings.HasSuffix(strings.ToLower(u.Hostname()), domain) }):
		c.Format = Teams
	case strings.Contains(u.Path, "/hooks/"):
		c.Format = Mattermost
	default:
		c.Format = Slack
	}
	return nil
}

// Email returns one bare e-mail address in lower case.
func Email(text string) (string, error) {
	const longest = 254
	text = strings.TrimSpace(text)
	parsed, err := mail.ParseAddress(text)
	if err != nil || parsed.Address != text || len(text) > longest || strings.ContainsFunc(text, func(r rune) bool { return r > '~' || r == '[' }) {
		return "", fhir.Errorf(fhir.Invalid, "%s is not an e-mail address. Give one alone, in ASCII, such as desk@example.org.", fhir.Quote(text))
	}
	return strings.ToLower(text), nil
}
