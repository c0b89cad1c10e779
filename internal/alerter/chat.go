package alerter

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/alert"
)

// chatClient follows no redirect, as the operator has approved one URL.
var chatClient = &http.Client{
	Timeout: callTimeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

type object = map[string]any

// payload names the party by its id, which has no character that any chat takes for markup or a mention.
func (m message) payload(format alert.Format) object {
	heading := "Orderloop, for " + strings.TrimPrefix(string(m.party), "@") + ":"
	if m.Digest {
		heading = strings.Replace(heading, ",", " digest,", 1)
	}
	if format != alert.Teams {
		lines := []string{heading}
		for _, line := range m.Lines {
			lines = append(lines, line.Text()+": "+m.console+line.Path)
		}
		return object{"text": strings.Join(lines, "\n")}
	}
	blocks := []object{{"type": "TextBlock", "text": heading, "weight": "bolder", "wrap": true}}
	for _, line := range m.Lines {
		blocks = append(blocks, object{"type": "TextBlock", "text": "[" + line.Text() + "](" + m.console + line.Path + ")", "wrap": true})
	}
	return object{"type": "message", "attachments": []object{{
		"contentType": "application/vnd.microsoft.card.adaptive", "content": object{"type": "AdaptiveCard", "version": "1.2", "body": blocks},
	}}}
}

// post writes a message to a chat's incoming webhook.
func post(ctx context.Context, to alert.Contact, m message) error {
	body, err := json.Marshal(m.payload(to.Format))
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, to.Webhook, bytes.NewReader(body))
	if err != nil {
		return &failure{summary: "the webhook's URL cannot be called", refused: true}
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "Orderloop")
	answer, err := chatClient.Do(request)
	if err != nil {
		return &failure{summary: "the chat did not answer", detail: fmt.Sprint(errors.Unwrap(err))} // The outer error holds the URL.
	}
	defer func() { _ = answer.Body.Close() }()
	start, _ := io.ReadAll(io.LimitReader(answer.Body, 512))
	switch status := answer.StatusCode; {
	case status/100 == 2 && strings.HasPrefix(http.DetectContentType(start), "text/html"):
		return &failure{summary: "a web page answered in place of the chat"}
	case status/100 == 2:
		return nil
	default:
		passing := status >= http.StatusInternalServerError || status == http.StatusRequestTimeout || status == http.StatusTooManyRequests
		return &failure{summary: "the chat answered " + strconv.Itoa(status), refused: !passing}
	}
}
