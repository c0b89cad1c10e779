package write_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func communicationAbout(task, category Doc) Doc {
	return Doc{
		"resourceType": "Communication", "status": "completed", "about": List{RefTo(task)}, "category": List{category},
		"payload": List{Doc{"contentString": "Any news?"}},
	}
}

func TestOnlyACommunicationOutsideTheThreadAnswersAQuestion(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered("accept")
	s.Lab.Op(task, "request-information", "note", "Which side?").OK()
	for _, code := range []string{"message", "chase", "read"} {
		s.Lab.Read(s.Clinic.Create(communicationAbout(task, Coded("urn:orderloop:message", code))))
		s.State(task, "businessStatus.coding.code", "awaiting-information")
	}
	s.Clinic.Create(communicationAbout(task, Coded("urn:elsewhere", "message")))
	s.State(task, "businessStatus.coding.code", "")
}

func TestAMessageThatWouldReachNobodyIsRefused(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered("reject")
	message := communicationAbout(task, Coded("urn:orderloop:message", "message"))
	s.Clinic.Post("Communication", message).Refused(http.StatusConflict, "reach nobody")
	require.Equal(t, "Any news?", s.Clinic.Read(s.Lab.Create(message)).Text("payload.contentString"))
}
