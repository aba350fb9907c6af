// Package pool is an embedded, ordered key-value store on a pool of files or
// block devices. It implements [storage.Engine], and adds duplicate keys, keys
// and values of any size, cursors in both directions and range delete.
//
// A batch is appended to a log, under a sync that concurrent writers share. A
// rollup in the background later merges the log into a copy-on-write B-tree for
// each class. These invariants hold throughout:
//
//   - Nothing in use is overwritten, except a damaged copy with its good mirror.
//   - A metablock is written only when all that it leads to is synced.
//   - Space is free on disk first, and in memory when its last reader lets go.
//   - Every pointer carries a checksum, so no byte is returned unchecked.
//   - After a failed sync the pool takes no more writes until it is reopened.
//
// The manual is docs/pool.md, and the format is in docs/pool-format.md.
package pool
