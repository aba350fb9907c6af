// Puts figures, and the ring's health, into words.

export const number = (n) => n.toLocaleString('en', { maximumFractionDigits: n < 10 ? 1 : 0 });
export const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? '' : 's'}`;
export const percent = (fraction) => `${number(100 * fraction)}%`;
// byName puts node2 before node10.
export const byName = (list) => list.toSorted((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
export const sum = (list, pick) => list.reduce((total, item) => total + pick(item), 0);
export const moment = (time) => (time ? new Date(time).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'medium' }) : '');

export function size(bytes) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB'];
  const power = Math.max(0, Math.floor(Math.log2(bytes) / 10));
  return `${number(bytes / 1024 ** power)} ${units[power]}`;
}

// weight takes a node's, which counts MiB.
export const weight = (mebibytes) => size(mebibytes * 2 ** 20);

export const shareMeaning = 'A node’s share is the part of all objects that it holds a clone of, at three clones each.';

const names = new Set();

// keepCaseOf takes the names of nodes and buckets, with which a message may begin.
export const keepCaseOf = (more) => more.forEach((name) => names.add(name));

// capitalised leaves a text alone that begins with a name, or with anything but a plain word.
export function capitalised(text) {
  const [word] = text.match(/^[a-z]+(?=[,:]?( |$))/) ?? [];
  return !word || names.has(word) ? text : text[0].toUpperCase() + text.slice(1);
}

export function duration(nanoseconds) {
  const units = [['d', 864e11], ['h', 36e11], ['min', 6e10], ['s', 1e9], ['ms', 1e6], ['µs', 1e3]];
  const [unit, length] = units.find(([, least]) => nanoseconds >= least) ?? units[4];
  return `${number(nanoseconds / length)} ${unit}`;
}

// survival is a tone and a phrase for what a bucket can still lose.
export function survival({ nodes, zones }, more = 'more ') {
  if (nodes < 0) return ['bad', 'Partly out of reach'];
  if (nodes === 0) return ['warn', `Survives no ${more}failures`];
  const inZones = zones === nodes ? '' : zones ? `, or ${counted(zones, 'zone')}` : ', but no whole zone';
  return ['good', `Survives ${counted(nodes, `${more}failure`)}${inZones}`];
}

const some = (items) => items.slice(0, 3).map((item) => item.name).join(', ') + (items.length > 3 ? ` and ${items.length - 3} more` : '');
const are = (items) => `${some(items)} ${items.length === 1 ? 'is' : 'are'}`;
export const troubles = { failed: 'takes no writes', slow: 'is slow', damaged: 'is damaged', outdated: 'has gone back in time', missing: 'is not where it was' };
export const nearlyFull = ({ used, free }) => free < (used + free) / 10;

// health is the ring's tone, its headline, and the sentences under that.
export function health({ nodes, buckets, phase, short, level, upgrade_waiting: upgradeWaiting }) {
  const down = nodes.filter((node) => !node.up);
  const troubled = nodes.filter((node) => node.trouble);
  const damaged = nodes.filter((node) => node.damaged);
  const behind = nodes.filter((node) => node.up && !node.trouble && (node.missed || node.state === 'rebuilding'));
  const full = nodes.filter((node) => node.up && nearlyFull(node));
  const moving = phase !== 'stable';
  const least = Math.min(...buckets.map((bucket) => bucket.survives.nodes));
  const weakest = buckets.filter((bucket) => bucket.survives.nodes === least);
  const details = [
    down.length ? `${are(down)} down.` : nodes.length === 1 ? 'The only node is up.' : `All ${nodes.length} nodes are up.`,
    ...troubled.slice(0, 3).map((node) => `The store of ${node.name} ${troubles[node.trouble.kind]}.`),
    damaged.length && `Damaged data on ${some(damaged)} could not be replaced.`,
    behind.length && `${are(behind)} still catching up.`,
    full.length && `${are(full)} nearly full.`,
    moving && 'Data is moving between nodes.',
    least < 0 && `Too few nodes are up and sound to read all of ${some(buckets.filter((bucket) => bucket.survives.nodes < 0))}.`,
    least === 0 && `One more failure can put ${some(weakest)} out of reach.`,
    least > 0 && buckets.length && `Every bucket survives ${counted(least, 'more failure')}.`,
    short > 0 && `Up to ${size(short)} is short of its redundancy.`,
    upgradeWaiting && `An upgrade is waiting: every node is ready for level ${level + 1}, and the Upkeep page says what it brings.`,
  ].filter(Boolean).join(' ');
  const [, tone, headline] = [
    [least < 0, 'bad', 'Some data is out of reach'],
    [damaged.length, 'bad', 'Some data is damaged'],
    [least === 0, 'warn', 'Readable, with no failure to spare'],
    [down.length, 'warn', `${counted(down.length, 'node')} ${down.length === 1 ? 'is' : 'are'} down`],
    [troubled.length, 'warn', 'A store is in trouble'],
    [behind.length, 'warn', 'Repair is under way'],
    [short > 0, 'warn', 'Some data is short of its redundancy'],
    [full.length, 'warn', 'Space is running out'],
    [moving, 'busy', 'A handover is under way'],
    [!buckets.length, 'good', 'The ring is ready for its first bucket'],
    [true, 'good', 'Your data is safe'],
  ].find(([holds]) => holds);
  return { tone, headline, details };
}
