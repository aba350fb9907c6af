package dashboard

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var forTheCommandLine = regexp.MustCompile("`| --[a-z]|the command “")

// ringMessages are the texts in the source that a running node can answer a call with.
func ringMessages(t *testing.T) (messages []string) {
	t.Helper()
	add := func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		ast.Inspect(file, func(n ast.Node) bool {
			if literal, is := n.(*ast.BasicLit); is && literal.Kind == token.STRING {
				text, _ := strconv.Unquote(literal.Value)
				messages = append(messages, text)
			}
			return true
		})
		return nil
	}
	for _, place := range strings.Fields(`client transfer node/devices.go node/internal/engines internal/model internal/replica internal/serve internal/upkeep
		internal/sdk/doctor internal/sdk/filesystem internal/sdk/past internal/sdk/paths internal/sdk/session internal/sdk/task internal/sdk/multipart`) {
		if err := filepath.WalkDir(filepath.Join("../../..", place), add); err != nil {
			t.Fatal(err)
		}
	}
	return messages
}

func TestEveryMessageOfTheRingIsRewordedForThePage(t *testing.T) {
	t.Parallel()
	messages := ringMessages(t)
	for _, message := range messages {
		if reworded := forPage(message); forTheCommandLine.MatchString(reworded) {
			t.Errorf("wording.go needs a rewording for: %s", reworded)
		}
	}
	for _, r := range rewordings {
		if !slices.ContainsFunc(messages, r.phrase.MatchString) {
			t.Errorf("no message has the phrase %s any more", r.phrase)
		}
	}
}

func TestRewording(t *testing.T) {
	for message, want := range map[string]string{
		"start it, or if it is gone for good run `ringstore remove NAS`": "start it, or if it is gone for good remove it on its page",
		"see `ringstore future thing --all`":                             "see the command “ringstore future thing”",
		"there is no object \"a--b `c`\"":                                "there is no object \"a--b `c`\"",
	} {
		if got := forPage(message); got != want {
			t.Errorf("%q becomes %q, want %q", message, got, want)
		}
	}
}
