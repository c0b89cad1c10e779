package identity_test

import (
	"testing"

	"github.com/orderloop/orderloop/internal/apitest"
)

func TestMain(m *testing.M) { apitest.Main(m) }
