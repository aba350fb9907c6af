package sim

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/table"
	"github.com/ringstore/ringstore/internal/sdk/task"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

const (
	openingBalance = 100
	// tableNodeBytes makes a few entries split a node.
	tableNodeBytes = 60
)

var (
	accounts  = []api.Address{{Bucket: buckets[0], Name: "bank/0"}, {Bucket: buckets[1], Name: "bank/1"}, {Bucket: buckets[0], Name: "bank/2"}}
	tableName = api.Address{Bucket: buckets[0], Name: "table"}
)

func (u *user) transactSomehow(name string) {
	both := []api.Address{{Bucket: buckets[0], Name: name}, {Bucket: buckets[1], Name: name}}
	switch u.random.IntN(10) {
	case 0, 1, 2:
		u.changeBoth(both)
	case 3:
		u.getBoth(both)
	case 4, 5:
		if u.session.State().Level() >= 2 && u.chance(0.4) {
			u.swapAccounts()
		} else {
			u.transfer()
		}
	case 6:
		u.countMoney()
	case 7:
		u.takeTurn()
	default:
		u.changeTable()
	}
}

func (u *user) changeBoth(addresses []api.Address) {
	tx, began, result := txbuilder.New(context.Background(), u.session), u.now, outcome{ending: unknown}
	var input calls
	verbs := []verb{verbPut, verbPut, verbAppend, verbClear, verbHold}
	if u.session.State().Level() >= 2 {
		verbs = append(verbs, verbWriteAt, verbTruncate)
	}
	for slot, address := range addresses {
		u.writers++
		c := &call{verb: verbs[u.random.IntN(len(verbs))], writer: u.writers}
		c.ifAbsent = c.verb != verbTruncate && u.chance(0.1)
		tx.Require(address, u.someCondition(address, c))
		switch input[slot] = c; c.verb {
		case verbPut, verbAppend:
			c.data = u.someData()
			tx.Put(address, []byte(c.data), api.Put{})
			tx.Step(address).Put.Metadata, tx.Step(address).Append = c.metadata(), c.verb == verbAppend
		case verbWriteAt:
			// The second half goes first, so that one edit builds on another.
			c.data, c.offset = u.someData(), u.random.IntN(5*shape.ChunkBytes)
			half := len(c.data) / 2
			tx.WriteAt(address, int64(c.offset+half), []byte(c.data[half:]))
			tx.WriteAt(address, int64(c.offset), []byte(c.data[:half]))
			tx.Step(address).Put.Metadata = c.metadata()
		case verbTruncate:
			c.offset = u.random.IntN(4 * shape.ChunkBytes)
			tx.Truncate(address, int64(c.offset))
			tx.Step(address).Put.Metadata = c.metadata()
		case verbClear:
			tx.Delete(address)
		default:
			tx.Step(address).Hold = true
		}
	}
	defer func() { u.history.add(addresses[0].Name, input, result, began, u.now) }()
	stamps, err := tx.Commit()
	result.ending = u.judge(addresses[0], call{verb: "transaction", writer: u.writers}, err)
	for slot, address := range addresses {
		if c := input[slot]; c.verb != verbClear && c.verb != verbHold && stamps[address] != 0 {
			u.saw(address, stamps[address], revision{object: object{writer: c.writer}})
		}
	}
}

func (u *user) getBoth(addresses []api.Address) {
	began, get := u.now, &call{verb: verbGet}
	loaded, err := u.session.Snapshot(context.Background(), addresses)
	if result := (outcome{ending: u.judge(addresses[0], call{verb: "snapshot"}, err)}); result.ending == done {
		for slot, found := range loaded {
			if found.Version != nil {
				result.seen[slot] = u.found(addresses[slot], found.Version, string(found.Data))
			}
		}
		u.history.add(addresses[0].Name, calls{get, get}, result, began, u.now)
	}
}

// balanceText pads some balances, so that they lie in chunks.
func (u *user) balanceText(balance int) []byte {
	return fmt.Appendf(nil, "%*d", []int{1, 1, shape.ChunkBytes}[u.random.IntN(3)], balance)
}

func balanceOf(text []byte) int {
	balance, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return balance
}

func (u *user) transfer() {
	order, amount := u.random.Perm(len(accounts)), 1+u.random.IntN(20)
	_, err := txbuilder.Run(context.Background(), u.session, func(tx *txbuilder.Tx) error {
		for i, change := range []int{-amount, amount} {
			found, err := tx.Get(accounts[order[i]])
			if err != nil {
				return err
			}
			tx.Put(accounts[order[i]], u.balanceText(balanceOf(found.Data)+change), api.Put{})
		}
		return nil
	})
	u.judge(accounts[order[0]], call{verb: "transfer"}, err)
}

// swapAccounts exchanges two accounts by renames.
func (u *user) swapAccounts() {
	order := u.random.Perm(len(accounts))
	a, b, spare := accounts[order[0]], accounts[order[1]], api.Address{Bucket: buckets[0], Name: "bank/spare"}
	_, err := txbuilder.Run(context.Background(), u.session, func(tx *txbuilder.Tx) error {
		return cmp.Or(tx.Rename(a, spare), tx.Rename(b, a), tx.Rename(spare, b))
	})
	u.judge(a, call{verb: "swap"}, err)
}

func (u *user) countMoney() ending {
	loaded, err := u.session.Snapshot(context.Background(), accounts)
	total := 0
	for _, found := range loaded {
		total += balanceOf(found.Data)
	}
	if err == nil && total != openingBalance*len(accounts) {
		u.fail("the accounts add up to %d, not %d", total, openingBalance*len(accounts))
	}
	return u.judge(accounts[0], call{verb: "count"}, err)
}

func (u *user) openBankAndTable() error {
	if u.txnShare == 0 {
		return nil
	}
	tx := txbuilder.New(context.Background(), u.session)
	for _, account := range accounts {
		tx.Put(account, u.balanceText(openingBalance), api.Put{})
	}
	_, err := tx.Commit()
	if err == nil {
		_, err = table.Create(context.Background(), u.session, tableName, buckets[1], tableNodeBytes)
	}
	return err
}

// checkBankAndTable reads without writing, so that an audit can follow.
func (u *user) checkBankAndTable() error {
	if u.txnShare == 0 {
		return nil
	}
	if u.countMoney() != done {
		return fmt.Errorf("a healthy ring did not answer for the accounts")
	}
	return u.checkTable()
}

func (u *user) closeBankAndTable() error {
	if u.txnShare == 0 {
		return nil
	}
	tx := txbuilder.New(context.Background(), u.session)
	for _, account := range accounts {
		tx.Delete(account)
	}
	_, err := tx.Commit()
	if err == nil {
		_, err = task.DropTable(context.Background(), u.session, tableName)
	}
	return err
}
