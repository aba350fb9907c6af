package units

import (
	"fmt"
	"strconv"
	"strings"
)

// ParseCode reads an erasure code, such as 4+2 or "2 + 1".
func ParseCode(text string) (data, parity int, err error) {
	k, m, _ := strings.Cut(text, "+")
	data, badData := strconv.Atoi(strings.TrimSpace(k))
	parity, badParity := strconv.Atoi(strings.TrimSpace(m))
	if badData != nil || badParity != nil || data < 2 || parity < 1 {
		return 0, 0, fmt.Errorf("%q is not an erasure code: write K+M, such as 4+2, for at least 2 data shards and 1 of parity", text)
	}
	return data, parity, nil
}
