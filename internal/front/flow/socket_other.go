//go:build !unix

package flow

func limitUnsent(uintptr) {}
