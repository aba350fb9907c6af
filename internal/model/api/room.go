package api

import "github.com/ringstore/ringstore/internal/net/rpc"

// RoomMethod is of level 2.
var RoomMethod = rpc.Method[GetRoom, Room]{ID: 170, Audience: rpc.Anyone, Timeout: commandTimeout}

// GetRoom asks how full a file system is.
type GetRoom struct {
	Sender `cbor:"1,keyasint"`
	Bucket string `cbor:"2,keyasint"`
}

// Room is in bytes of one copy. Quota says that it is the quota which bounds Free, and not the disks.
type Room struct {
	Used  int64 `cbor:"1,keyasint,omitempty"`
	Free  int64 `cbor:"2,keyasint,omitempty"`
	Quota bool  `cbor:"3,keyasint,omitempty"`
}
