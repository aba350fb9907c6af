package btree

// Cursor walks one version of a tree, in either direction.
type Cursor struct {
	tree Tree
	path []step // from the root to a leaf; empty when there is no entry
	err  error
}

type step struct {
	page  page
	index int
}

// Cursor makes a cursor that is on no entry.
func (t Tree) Cursor() *Cursor { return &Cursor{tree: t} }

// Err is why the last move failed, if it did.
func (c *Cursor) Err() error { return c.err }

// Entry is the present key and value, which the caller must not change.
func (c *Cursor) Entry() (key Key, value []byte) {
	leaf := c.path[len(c.path)-1]
	e := leaf.page.entry(leaf.index)
	return e.key, e.value
}

// Seek moves to the first entry at or after key.
func (c *Cursor) Seek(key Key) bool { return c.descend(&key) && c.settle(0, +1) }

// SeekBefore moves to the last entry before key, or to the very last for nil.
func (c *Cursor) SeekBefore(key *Key) bool { return c.descend(key) && c.settle(-1, -1) }

// Next moves forward.
func (c *Cursor) Next() bool { return len(c.path) > 0 && c.settle(+1, +1) }

// Prev moves back.
func (c *Cursor) Prev() bool { return len(c.path) > 0 && c.settle(-1, -1) }

// descend goes to where key would be inserted in its leaf.
func (c *Cursor) descend(key *Key) bool {
	c.path, c.err = c.path[:0], nil
	if len(c.tree.Root) == 0 {
		return false
	}
	for c.push() {
		top := &c.path[len(c.path)-1]
		switch {
		case top.page.level() == 0 && key == nil:
			top.index = top.page.count()
		case top.page.level() == 0:
			top.index, _ = top.page.search(*key)
		case key == nil:
			top.index = top.page.count() - 1
		default:
			top.index = top.page.child(*key)
		}
		if top.page.level() == 0 {
			return true
		}
	}
	return false
}

// push adds the root, or the child that the path points at.
func (c *Cursor) push() bool {
	ref, level := c.tree.Root, anyLevel
	if len(c.path) > 0 {
		top := c.path[len(c.path)-1]
		ref, level = top.page.entry(top.index).value, top.page.level()-1
	}
	p, err := c.tree.load(ref, level, true)
	if err != nil {
		c.path, c.err = c.path[:0], err
		return false
	}
	c.path = append(c.path, step{page: p})
	return true
}

// settle shifts the leaf's index and, if that leaves the leaf, goes on to the
// nearest entry in the given direction.
func (c *Cursor) settle(shift, direction int) bool {
	c.path[len(c.path)-1].index += shift
	for {
		top := c.path[len(c.path)-1]
		switch {
		case top.index < 0 || top.index >= top.page.count():
			if c.path = c.path[:len(c.path)-1]; len(c.path) == 0 {
				return false
			}
			c.path[len(c.path)-1].index += direction
		case top.page.level() == 0:
			return true
		case !c.push():
			return false
		case direction < 0:
			child := &c.path[len(c.path)-1]
			child.index = child.page.count() - 1
		}
	}
}
