// Package apicheck finds the changes between two versions of a module that would break a program
// written against the first.
//
// apidiff compares one package, and knows the types of any other only by path and name. It would
// report an internal type that has merely moved, and miss one that has lost a field. So both
// versions are first merged into one package each, with all the module's types that a program can reach.
package apicheck

import (
	"errors"
	"fmt"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

// Promise is the part of a module that programs may rely on.
type Promise struct {
	// Packages are folders within the module, such as client/entity.
	Packages []string
	// Except names what may change in them, such as client.Within.
	Except []string
}

// Breaks lists the incompatible changes from the module in one folder to that in another.
func (p Promise) Breaks(oldDir, newDir string) ([]string, error) {
	before, err := p.load(oldDir)
	if err != nil {
		return nil, err
	}
	after, err := p.load(newDir)
	if err != nil {
		return nil, err
	}
	var breaks []string
	for _, change := range apidiff.Changes(before, after).Changes {
		if !change.Compatible {
			breaks = append(breaks, strings.ReplaceAll(change.Message, exportedMark, ""))
		}
	}
	return breaks, nil
}

func (p Promise) load(dir string) (*types.Package, error) {
	var patterns []string
	for _, folder := range p.Packages {
		patterns = append(patterns, "./"+folder)
	}
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes | packages.NeedImports | packages.NeedModule}, patterns...)
	packages.Visit(loaded, nil, func(pkg *packages.Package) {
		for _, fault := range pkg.Errors {
			err = errors.Join(err, fault)
		}
	})
	if err == nil && (len(loaded) == 0 || loaded[0].Module == nil) {
		err = errors.New("there are none")
	}
	if err != nil {
		return nil, fmt.Errorf("load the packages in %s: %w", dir, err)
	}
	m := newMerger(loaded[0].Module.Path, p.Packages)
	for _, pkg := range loaded {
		scope := pkg.Types.Scope()
		for _, name := range scope.Names() {
			if object := scope.Lookup(name); object.Exported() && !slices.Contains(p.Except, m.qualified(object)) {
				m.declare(object)
			}
		}
	}
	return m.merged, nil
}
