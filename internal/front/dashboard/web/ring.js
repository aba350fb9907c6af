// The ring, with its ranges coloured by node, and a key's clones on it.

import { get } from './api.js';
import { badge, card, fill, h, nameOf, svg, swatch, update } from './dom.js';
import { keyFinder } from './finder.js';
import { byName, counted, percent, shareMeaning, sum } from './words.js';

const radius = 150;
const firstColours = ['#4385e0', '#e39a36', '#25ab92', '#b06ad9', '#e0647f', '#8aad3a', '#45b9dc', '#a87c5c'];

// colourOf takes a node's place in the order of names. The golden angle keeps neighbours apart.
export const colourOf = (index) => firstColours[index] ?? `oklch(${0.58 + 0.1 * (index % 3)} 0.14 ${(index * 137.508) % 360})`;

const point = (position, r) => [r * Math.sin(2 * Math.PI * position), -r * Math.cos(2 * Math.PI * position)].map((n) => n.toFixed(2));
const lengthOf = ([from, to]) => (to > from ? to - from : to - from + 1);

// arc draws two halves, since one arc cannot be a whole circle.
function arc(range) {
  const through = (part) => `A${radius} ${radius} 0 0 1 ${point(range[0] + part * lengthOf(range), radius)}`;
  return `M${point(range[0], radius)}${through(0.5)}${through(1)}`;
}

function marker(clone, index, colour) {
  const [x, y] = point(clone.position, radius + 42);
  return svg('g', { class: 'clone', '--colour': colour },
    svg('path', { d: `M${point(clone.position, radius - 24)}L${x},${y}` }),
    svg('circle', { cx: x, cy: y, r: 13 }),
    svg('text', { x, y }, index + 1));
}

class RingPicture {
  owners = [];
  down = new Set();
  clones = [];
  // pinned is the node whose ranges stand out.
  pinned = null;
  ranges = svg('g');
  overlay = svg('g');
  picture = svg('svg', { class: 'ring', viewBox: '-210 -210 420 420', role: 'img', 'aria-label': 'The ring, with its ranges coloured by node' }, this.ranges, this.overlay);
  legend = h('div', { class: 'legend' });

  colour(name) {
    return colourOf(this.owners.findIndex((owner) => owner.name === name));
  }

  highlight(name) {
    for (const path of this.ranges.children) path.classList.toggle('faint', name !== null && path.dataset.node !== name);
    for (const entry of this.legend.children) entry.ariaPressed = entry.dataset.node === this.pinned;
  }

  legendEntry({ name, share }, index) {
    const onclick = () => this.highlight(this.pinned = this.pinned === name ? null : name);
    return h('button', {
      type: 'button', class: 'quiet', title: name, 'data-node': name, 'aria-pressed': `${this.pinned === name}`, onclick,
      onpointerenter: () => this.highlight(name), onpointerleave: () => this.highlight(this.pinned),
    }, swatch(colourOf(index)), nameOf(name), this.down.has(name) ? badge('bad', 'down') : h('small', {}, percent(share)));
  }

  // setRanges draws one path for each node, however many ranges there are.
  setRanges(owners, down) {
    if (owners === this.owners && `${[...down]}` === `${[...this.down]}`) return;
    Object.assign(this, { owners, down });
    fill(this.ranges, owners.map(({ name, ranges }, i) =>
      svg('path', { class: down.has(name) ? 'range down' : 'range', 'data-node': name, '--colour': colourOf(i), d: ranges.map(arc).join('') }, svg('title', {}, name))));
    if (!owners.some(({ name }) => name === this.pinned)) this.pinned = null;
    this.legend.classList.toggle('crowded', owners.length > 12);
    update(this.legend, owners.map((owner, i) => this.legendEntry(owner, i)));
    this.highlight(this.pinned);
  }

  setClones(clones) {
    const { length } = this.owners;
    update(this.overlay,
      svg('text', { class: 'centre', y: -8 }, this.down.size ? `${length - this.down.size} of ${length} up` : counted(length, 'node')),
      svg('text', { class: 'caption', y: 24 }, counted(sum(this.owners, (owner) => owner.ranges.length), 'range')),
      clones.map((clone, i) => marker(clone, i, this.colour(clone.node))));
  }
}

// ringCard returns the card, and the function that brings it up to date.
export function ringCard(view, query, watch) {
  const ring = new RingPicture();
  let { version } = view, down = new Set(), bucket = null, clones = [], drawn = null, latest = 0;

  async function draw() {
    const turn = ++latest, wanted = `${version} ${bucket}`;
    // The finder tells of a bucket that does not exist, and the banner of a node that does not answer.
    const owners = drawn === wanted ? ring.owners : await get('ring', { bucket }).then(byName, () => null);
    if (turn !== latest) return;
    if (owners) drawn = wanted;
    ring.setRanges(owners ?? ring.owners, down);
    ring.setClones(clones);
  }

  const [finder, lookAgain] = keyFinder(view, query, watch, (name) => ring.colour(name), (found) => {
    ({ bucket, clones } = found);
    return draw();
  });
  const element = card('The ring', h('div', { class: 'ring-card' }, ring.picture, h('div', {}, ring.legend, h('small', {}, shareMeaning), finder)));
  return [element, (status) => {
    version = status.version;
    down = new Set(status.nodes?.filter((node) => !node.up).map((node) => node.name));
    ring.setRanges(ring.owners, down);
    if (!drawn?.startsWith(`${version} `)) draw();
    else ring.setClones(clones);
    lookAgain(`${version} ${[...down]}`);
  }];
}
