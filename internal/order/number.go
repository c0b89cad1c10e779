package order

import (
	"strconv"
	"strings"
)

// Number is an order's short number, which staff read out on the telephone. Orders are numbered from 1. People see at least
// six digits and a check digit, so a digit that is misheard, or two neighbours that are swapped, find no order at all.
type Number int64

const firstNumber = 100_000

// String writes the number as people see it, such as 100-0015.
func (n Number) String() string {
	digits := strconv.FormatInt(int64(n)+firstNumber, 10)
	digits += string(checkDigit(digits))
	return digits[:len(digits)-4] + "-" + digits[len(digits)-4:]
}

// MarshalText writes the number as people see it.
func (n Number) MarshalText() ([]byte, error) { return []byte(n.String()), nil }

// ParseNumber reads a number as people type it, with or without spaces and hyphens.
func ParseNumber(typed string) (Number, bool) {
	digits := strings.NewReplacer("-", "", " ", "").Replace(strings.TrimPrefix(typed, "#"))
	n, err := strconv.ParseUint(digits, 10, 63)
	if err != nil || n/10 <= firstNumber || digits[0] == '0' || checkDigit(digits) != '0' {
		return 0, false
	}
	return Number(n/10) - firstNumber, true
}

// damm is the quasigroup of Damm's algorithm.
var damm = [10]string{
	"0317598642", "7092154863", "4206871359", "1750983426", "6123045978",
	"3674209581", "5869720134", "8945362017", "9438617205", "2581436790",
}

func checkDigit(digits string) byte {
	check := byte('0')
	for _, digit := range digits {
		check = damm[check-'0'][digit-'0']
	}
	return check
}
