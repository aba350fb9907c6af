package profile

import (
	"testing"

	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Format[Token]{
		Encode: func(token *Token) []byte { return []byte(token.String()) },
		Decode: func(text []byte) (*Token, error) {
			token, err := ParseToken(string(text))
			return &token, err
		},
	}.Check(s, "token")

	example := golden.Filled[Profile]()
	example.Format = format
	save := func(path string, p *Profile) error { return p.Save(path) }
	golden.File(s, example, save, func(path string) (*Profile, error) {
		p, err := Load(path)
		return &p, err
	}).Check(s, "profile")
}
