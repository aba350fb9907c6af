package ring

// NodeID is a node's identity: the text form of its libp2p peer ID.
type NodeID string
