//go:build !unix

package spool

// nearlyFull keeps the spool off a disk whose room is not known. No node runs on such a system.
func nearlyFull(string) bool { return true }
