package rpc

// PingMethod is for the test of released formats, whose helper imports this package.
var PingMethod = ping
