package dashboard

import (
	"regexp"
	"strings"
)

// The ring's messages are written for the command line. A rewording puts what a page offers in
// the place of a command or a flag. In its phrase, ¬ stands for a backtick and … for an argument.
type rewording struct {
	phrase *regexp.Regexp
	with   string
}

const (
	seeRecovery  = "see “Recovering from the loss of a quorum” in the manual"
	resetStore   = "reset its store, as “A disk has died” in the manual describes"
	inSettings   = "in the bucket's settings"
	grantOnPage  = "an administrator can grant it on the Keys page"
	revisionsUse = "kept revisions count too, also those of deleted objects. To free them, lower “Earlier revisions to keep” " + inSettings +
		". Or delete objects, or raise the quota there"
)

// rewordings are tried in order. A test holds them against every message in the source.
var rewordings = compileRewordings(
	// Limits and buckets
	"delete objects, or raise the quota with ¬ringstore bucket set¬", revisionsUse,
	"quota: delete files and empty its trash, or raise the quota with ¬ringstore bucket set¬",
	"quota, in which the files in its trash count too: delete files and empty the trash on the bucket's page, or raise the quota there",
	"until ¬ringstore upgrade¬", "until the ring is upgraded",
	"or ¬ringstore bucket set --history¬ prune", "or “Earlier revisions to keep” "+inSettings+" prune",
	"¬ringstore bucket set¬ with --history or --history-age starts one", "“Earlier revisions to keep” "+inSettings+" starts one",
	"with ¬ringstore bucket set …¬", inSettings,
	"give --cold-after (in Go, ColdAfter)", "fill in “Data is cold after”",
	"give --cold-clones, --cold-erasure or --cold-pool (in Go, Cold)", "fill in the redundancy or the labels for cold data",
	": ¬ringstore bucket create…¬ makes one", "",
	"create one with --filesystem", "create one as a file system",
	"with --history-age", "in its history",
	": --trash keeps deleted files, and ¬ringstore init --encrypt¬ encrypts a node's store", ": its trash keeps deleted files, and a node's whole store can be encrypted",
	"use ¬ringstore rm -r¬, or a mount", "delete its folders on the Objects page, or in a mount",
	"use ¬ringstore mount¬", "use a mount",
	"use --force to delete them with it", "choose to delete its objects too",
	"wait for ¬ringstore status¬ to show none, or give them up with ¬ringstore bucket rm --force¬",
	"wait until the bucket's page shows none, or give them up by choosing to delete its objects too",
	"wait for its recoding with ¬ringstore status --wait¬", "wait until the Overview shows that its redundancy has changed",
	": ¬ringstore stat¬ shows an object's", "",
	": ¬ringstore history¬ lists", ": the object's history lists",

	// Keys and targets
	"an administrator can grant it with ¬ringstore key allow…¬", grantOnPage,
	"with ¬ringstore key rm¬", "on the Keys page",
	"¬ringstore kms create¬ makes one", "an administrator creates one on the Keys page",
	"¬ringstore kms enable¬ undoes that", "an administrator can enable it on the Keys page",
	"run ¬ringstore kms disable …¬", "disable it",
	"move it with ¬ringstore target add … --force¬", "choose to move it anyway",
	"with ¬ringstore target …¬", "on the Buckets page",
	"from ¬ringstore invite¬", "on the Nodes page",
	": ¬ringstore …¬ lists them", "",

	// Nodes and disks
	"¬ringstore member set¬ gives nodes labels and clearances", "give nodes labels and clearances on their pages",
	"add a disk with ¬ringstore device add …¬, or shrink its share with ¬ringstore member set …¬", "add a disk or lower its weight on the node's page",
	"¬ringstore leave¬ hands its ranges over with no loss of redundancy, and --force removes it anyway", "let it leave instead, which costs no redundancy",
	", or accept less redundancy with ¬ringstore remove … --force¬", ", or remove it now and accept less redundancy",
	"accept less redundancy with --force", "accept less redundancy",
	"or use --force if", "or go ahead only if",
	"see what ¬ringstore remove … --dry-run¬ says", "see on its page what its removal would do",
	"run ¬ringstore remove …¬", "remove it on its page",
	"accept the loss with ¬ringstore recover¬", seeRecovery,
	"see ¬ringstore recover…¬", seeRecovery,
	"; --format destroys what it holds", ": to use it anyway, choose to erase it",
	"with ¬ringstore store migrate¬", "as “Changing the engine” in the manual describes",
	"set a node up with ¬ringstore init --encrypt¬, or convert one with ¬ringstore store migrate --encrypt¬", "encrypt it, as “Changing the engine” in the manual describes",
	"run ¬ringstore store migrate …¬", "move it to an encrypted store, as “Changing the engine” in the manual describes",
	"¬ringstore store reset¬ empties it", "a reset on the node's machine empties it",
	"run ¬ringstore store reset¬", resetStore,
	"start each with --trust-store", "see “Wiped stores and restored backups” in the manual",
	"start it with --trust-store", "have it trust its store, as “Wiped stores and restored backups” in the manual describes",
	"¬ringstore init¬ in an empty folder makes a new one", "add it again as a new node",

	// Upkeep
	"¬ringstore upgrade¬ takes it there", "an administrator upgrades it on the Upkeep page",
	": ringstore upgrade --yes", ", upgrade the ring on the Upkeep page",
	"run ¬ringstore scrub¬", "start a scrub",
	"run ¬ringstore doctor¬, which finds", "see the Upkeep page, which finds",
	"¬ringstore doctor¬", "the Upkeep page",
	"wait with ¬ringstore status --wait¬", "wait until the Overview says that the data is safe",
	"with ¬ringstore status --wait¬ in between", "and let each catch up before the next",
	"¬ringstore status¬", "the Overview",
	"¬ringstore audit¬", "the Audit page",
)

// jsonFault is how Go's JSON reader describes a fault, after the policy's own words for it.
var jsonFault = regexp.MustCompile(`this is not JSON: .*`)

// otherCommand is one that a node of another release may name.
var otherCommand = regexp.MustCompile("`(ringstore[a-z ]*[a-z])[^`]*`")

func compileRewordings(pairs ...string) (all []rewording) {
	toPattern := strings.NewReplacer("¬", "`", "…", "[^`]*")
	for i := 0; i < len(pairs); i += 2 {
		all = append(all, rewording{regexp.MustCompile(toPattern.Replace(regexp.QuoteMeta(pairs[i]))), pairs[i+1]})
	}
	return all
}

// forPage rewords a message of the ring for someone who has only the dashboard before them.
func forPage(message string) string {
	message = jsonFault.ReplaceAllLiteralString(message, "this is not JSON: look there for a comma, a quote or a bracket that is missing or too many")
	if !strings.Contains(message, "`") && !strings.Contains(message, "--") {
		return message
	}
	for _, r := range rewordings {
		message = r.phrase.ReplaceAllLiteralString(message, r.with)
	}
	return otherCommand.ReplaceAllString(message, "the command “$1”")
}
