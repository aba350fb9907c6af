// The nodes, their disks and their space.

import { get } from './api.js';
import { badge, card, h, heading, meter, nameOf, note, swatch, update } from './dom.js';
import { colourOf } from './ring.js';
import { byName, nearlyFull, number, percent, size, troubles } from './words.js';

const askedAtOnce = 4;

const space = (of, label) => [
  meter(of.used / (of.used + of.free || 1), `Space used of ${label}`, nearlyFull(of) ? 'bad' : ''),
  h('small', {}, `${size(of.used)} used, ${size(of.free)} free`),
];

const disk = (device) => h('div', { class: 'disk' },
  h('span', { class: 'code', title: device.path }, device.path.split('/').slice(-2).join('/')),
  device.state !== 'active' && badge(device.state === 'lost' ? 'bad' : 'warn', device.state),
  space(device, device.path));

// quoting shows the commands in a sentence as code.
const quoting = (text) => text.split('`').map((part, i) => (i % 2 ? h('code', {}, part) : part));

function nodeCard(node, index, store) {
  const facts = [
    ['Address', node.addresses?.join(', ')], ['HTTP', node.http], ['Zone', node.zone], ['Labels', node.labels?.join(', ')],
    ['Holds', `${percent(node.share)} of all objects`], ['Records', node.up && number(node.objects)], ['Engine', node.up && store?.engine],
  ];
  return card(null,
    h('h2', { class: 'node' }, swatch(colourOf(index)), nameOf(node.name),
      node.witness && badge('', 'Witness'), node.state !== 'member' && badge('warn', node.state), node.trouble ? badge('bad', `Store ${node.trouble.kind}`) : node.up ? badge('good', 'Up') : badge('bad', 'Down')),
    h('dl', { class: 'facts' }, facts.filter(([, value]) => value).map(([label, value]) => [h('dt', {}, label), h('dd', {}, value)])),
    !node.up ? note('It does not answer', node.remedy ? [': ', ...quoting(node.remedy)] : '', '.')
      : node.trouble ? note(`Its store ${troubles[node.trouble.kind]}: `, ...quoting(node.trouble.remedy), '.')
      : store ? store.devices.map(disk) : h('div', { class: 'disk' }, space(node, node.name)));
}

export function nodes({ watch }) {
  const cards = h('div', { class: 'cards' });
  const stores = new Map();
  let members = [];
  const draw = () => update(cards, members.map((node, i) => nodeCard(node, i, stores.get(node.name))));
  watch(3000, async () => {
    members = byName((await get('status')).nodes);
    draw();
    const waiting = members.filter((node) => node.up);
    await Promise.all(Array.from({ length: askedAtOnce }, async () => {
      // A node that fails meanwhile shows as down in the next status.
      for (let node; (node = waiting.shift());) stores.set(node.name, await get('devices', { node: node.name }).catch(() => null));
    }));
    draw();
  });
  return [heading('Nodes'), cards];
}
