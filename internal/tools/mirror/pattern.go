package mirror

import (
	"errors"
	"path"
	"slices"
	"strings"
)

// Pattern picks paths as a line of .gitignore does, but has no negation.
type Pattern struct {
	// parts are for path.Match, but for "**", which stands for any number of folders.
	parts       []string
	onlyFolders bool
}

// ParsePattern reads a pattern. One with a slash before its end counts from the top, and any other at any depth.
func ParsePattern(text string) (Pattern, error) {
	text, onlyFolders := strings.CutSuffix(text, "/")
	if !strings.Contains(text, "/") {
		text = "**/" + text
	}
	p := Pattern{onlyFolders: onlyFolders}
	for part := range strings.SplitSeq(strings.TrimPrefix(strings.TrimPrefix(text, "./"), "/"), "/") {
		part = strings.ReplaceAll(part, "[!", "[^")
		if _, err := path.Match(part, ""); err != nil || part == "" {
			return Pattern{}, errors.New("write a pattern such as *.tmp, build/ or logs/**/*.gz")
		}
		p.parts = append(p.parts, part)
	}
	return p, nil
}

// excludes reports whether the pattern picks the path, or a folder that it is in. A folder's path ends in a slash.
func (p Pattern) excludes(name string) bool {
	// reached[i] says that the names so far can be matched by the first i parts.
	reached := make([]bool, len(p.parts)+1)
	reached[0] = true
	for rest := name; rest != ""; {
		var inFolder bool
		name, rest, inFolder = strings.Cut(rest, "/")
		for i, part := range p.parts[:len(p.parts)-1] {
			reached[i+1] = reached[i+1] || reached[i] && part == "**"
		}
		next := make([]bool, len(reached))
		for i, part := range p.parts {
			if matches, _ := path.Match(part, name); reached[i] && matches {
				next[i], next[i+1] = next[i] || part == "**", true
			}
		}
		if reached = next; reached[len(p.parts)] && (inFolder || !p.onlyFolders) {
			return true
		}
	}
	return false
}

func (o *Options) excludes(path string) bool {
	return slices.ContainsFunc(o.Exclude, func(p Pattern) bool { return p.excludes(path) })
}
