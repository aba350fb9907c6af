// Package node sets up and runs one node of a ring.
//
// A node lives in a folder. Init fills the folder once, LoadConfig reads its
// node.yaml, and Start runs the node. CheckStore, MigrateStore and ResetStore work
// on the folder of a node that is stopped. The package keeps these invariants:
//
//   - One process at a time has a folder open.
//   - Only Init founds a ring. A node that has lost its store rebuilds it from the
//     other members, or does not start.
//   - After a crash at any point, the same call can be made again.
//   - A device that holds other data is never formatted unasked.
//
// docs/configuration.md describes the folder and the settings.
package node
