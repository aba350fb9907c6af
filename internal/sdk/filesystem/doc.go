// Package filesystem is a POSIX file system in a bucket, with no metadata server. It knows
// nothing of FUSE, and runs on a sched.Runtime, so the simulator runs it too.
//
// All metadata is in one table, by inode number. Data is in slices: objects that never change,
// and that count the blocks which use them. Five rules keep several mounts consistent:
//
//   - Whatever changes an inode raises the version in its attributes. So a transaction that finds
//     the versions which it has read has read the truth.
//   - Every transaction requires its mount's session. Once that has been ended, nothing that the
//     mount has sent, or will send, takes effect.
//   - Nobody uses an inode that is leased to another session. Its holder works in memory, and
//     commits its changes in order, so the ring always has a state that the mount once showed.
//   - What an fsync has put only into the session's log is for files that are leased to it. The
//     leases hold until the mount has written that back, or Tend has replayed it.
//   - Only Tend frees an inode, after every session has said that it does not have it open.
//
// Errors that a program would expect of a system call are syscall.Errno values, or wrap one.
package filesystem
