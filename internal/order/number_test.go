package order_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/order"
)

func TestAMisheardNumberIsNoOtherOrders(t *testing.T) {
	for n := order.Number(1); n < 3_000_000; n += 997 {
		read, ok := order.ParseNumber(n.String())
		require.True(t, ok)
		require.Equal(t, n, read)
		digits := strings.ReplaceAll(n.String(), "-", "")
		for i := range len(digits) {
			var slips []string
			if i > 0 {
				slips = append(slips, digits[:i-1]+digits[i:i+1]+digits[i-1:i]+digits[i+1:])
			}
			for _, wrong := range "0123456789" {
				slips = append(slips, digits[:i]+string(wrong)+digits[i+1:])
			}
			for _, slip := range slips {
				if _, ok := order.ParseNumber(slip); ok != (slip == digits) {
					t.Fatalf("%s was read for %s", slip, digits)
				}
			}
		}
	}
	for _, typed := range []string{"", "-", "0", "0000000", "+1000015", "100-001x", "١٠٠٠٠١٦", strings.Repeat("9", 30)} {
		_, ok := order.ParseNumber(typed)
		require.False(t, ok, typed)
	}
}
