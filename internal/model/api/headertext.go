package api

import (
	"encoding/base64"
	"strings"
	"unicode/utf8"
)

// An encoded word has its base 64 between these.
const wordStart, wordEnd = "=?UTF-8?B?", "?="

// HeaderText puts what a header cannot carry as it is into an encoded word of RFC 2047.
func HeaderText(value string) string {
	if strings.TrimSpace(value) == value && !strings.ContainsFunc(value, func(c rune) bool { return c < ' ' && c != '\t' || c > '~' }) {
		return value
	}
	return wordStart + base64.StdEncoding.EncodeToString([]byte(value)) + wordEnd
}

// PlainText undoes HeaderText, so that a value which is sent back is the one that was read.
// Any other encoded word is the client's own, and is kept as it is.
func PlainText(value string) string {
	if word, is := strings.CutPrefix(value, wordStart); is {
		if text, err := base64.StdEncoding.DecodeString(strings.TrimSuffix(word, wordEnd)); err == nil && utf8.Valid(text) && HeaderText(string(text)) == value {
			return string(text)
		}
	}
	return value
}
