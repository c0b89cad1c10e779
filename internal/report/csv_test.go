package report_test

import (
	"encoding/csv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/report"
)

func TestNoCellCanRunAsAFormula(t *testing.T) {
	for cell, want := range map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", " =1": " '=1", "\t=1": "'\t'=1", "＝1": "'＝1",
		"a;=1": "a;'=1", "a\n=1": "a\n'=1", `a;"=1`: `a;"'=1`, "x-ray, a=b": "x-ray, a=b", "Größe": "Größe",
	} {
		encoded := string(report.Encode([][]string{{cell}}))
		lines, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(encoded, "\uFEFF"))).ReadAll()
		require.NoError(t, err)
		require.Equal(t, [][]string{{want}}, lines)
	}
}
