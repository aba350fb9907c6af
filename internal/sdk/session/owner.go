package session

// Owner is embedded in a public type, so that the project's own tools can reach that type's session, and no other program can.
type Owner struct{ session *Session }

// Own wraps a session.
func Own(s *Session) Owner { return Owner{s} }

func (o Owner) owned() *Session { return o.session }

// Of is the session of whatever has an Owner.
func Of(owner interface{ owned() *Session }) *Session { return owner.owned() }
