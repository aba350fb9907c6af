// Package storage is a node's local store: an ordered map of byte strings with
// atomic, durable batches, and a content-addressed store on top of it.
//
// The packages pool and badger implement the map. Both keep these invariants:
//
//   - A batch is whole or absent after any crash, and on stable storage when
//     Apply returns nil.
//   - Readers see only batches that are on stable storage.
//   - Damage is reported as ErrCorrupt and never returned as data.
//   - A full store still reads, and still takes batches marked Reserved.
package storage
