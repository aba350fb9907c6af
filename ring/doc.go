// Package ring decides which nodes hold what. It is pure: no I/O, no clock and
// no randomness beyond hashes of its input.
//
// IDs lie on a circle of 2^256, cut into equal sectors. A node has several IDs,
// each at the end of a sector, and owns the range from the previous ID up to
// each. Hash function i turns an object's ID into a clone ID by permuting the
// sector, and the owner of that ID holds the clone, unless it or its zone
// already has its part.
//
// Invariants:
//   - A Layout never changes, and equal layouts place alike on every machine.
//   - All IDs of a sector have the same holders, which are distinct nodes,
//     spread over zones as evenly as the zones allow.
//   - The hash functions, the skip rule and the encoding are a stored format.
//     The balancer is not: only its result is stored.
//
// docs/placement.md gives the format, the reasons and the measured figures.
package ring
