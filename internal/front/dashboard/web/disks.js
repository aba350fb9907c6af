// A node's disks: their space, a new one, and the drain of an old one.

import { change, get, newJobID, runJob } from './api.js';
import { ask, badge, button, card, checkbox, confirmed, field, fill, h, input, meter, nameOf, note, notify, problem, rowButton, table, update } from './dom.js';
import { nearlyFull, percent, size, sum, weight } from './words.js';

export const space = (of, label) => [
  `${size(of.used)} used, ${size(of.free)} free`, meter(of.used / (of.used + of.free || 1), `Space used of ${label}`, nearlyFull(of) ? 'bad' : ''),
];

async function add({ peer_id: node, name }) {
  const added = await ask(`Add a disk to ${name}`, [
    field('Path on that machine', input('path', { required: true, placeholder: '/mnt/disk2/ring.pool' }), 'A new file, or a whole disk by its name under /dev/disk/by-id/.'),
    field('Use at most', input('size', { placeholder: 'All of it' }), 'Such as 1.5 TB.'),
    checkbox('format', 'Erase what it holds, for good'),
    h('div', { class: 'plan' }, h('h3', {}, 'What would happen'),
      note('The node stores new data there too. Nothing moves between nodes until you change its weight, and you are shown that move first.')),
  ], {
    action: 'Add', submit: (values) => change('POST', 'device', { node }, { path: values.path.trim(), size: values.size, format: !!values.format }),
  });
  if (added) confirmed('The disk is added.');
}

// follow shows a drain on every page, until it ends. The node goes on with it if the tab is closed.
async function follow(query, state) {
  const words = h('div');
  const draw = ({ done, total }) => fill(words, 'Draining ', nameOf(query.path), `: ${percent(done / (total || 1))}`, meter(done / (total || 1), 'Drain'));
  draw(state);
  const notice = notify(words);
  try {
    if (!state.finished) await runJob('drain', query, draw);
    notify(nameOf(query.path), ' is drained, and can be taken away.');
  } catch (error) {
    notify('The drain of ', nameOf(query.path), ' was not seen to end.', problem(error));
  }
  notice.remove();
}

async function drain({ peer_id: node, name }, path) {
  const { devices } = await get('devices', { node });
  const leaving = devices.find((device) => device.path === path);
  if (!leaving) throw new Error('that disk has been drained meanwhile');
  const others = devices.filter((device) => device !== leaving && device.state === 'active');
  const query = { node, path, id: newJobID() };
  let state;
  const begun = await ask(`Drain this disk of ${name}?`, [
    h('p', {}, nameOf(path)),
    h('div', { class: 'plan' }, h('h3', {}, 'What would happen'),
      h('p', {}, `${size(leaving.used)} would move to the node’s other disks. The node serves meanwhile, and nothing moves between nodes.`),
      table(['To', 'Free'], others.map((device) => [nameOf(device.path), size(device.free)]), 'It has no other disk.'),
      sum(others, (device) => device.free) < leaving.used && h('p', { class: 'warning' }, 'They have too little room for that. Add a disk first.')),
  ], { action: 'Drain', tone: 'danger', submit: async () => { state = await change('POST', 'drain', query); } });
  if (begun) follow(query, state);
}

// disksCard returns the card, and the function that loads a node's disks into it. Its
// reweigh opens the dialog for the node's weight.
export function disksCard(renewing, reweigh) {
  const [tools, list, advice] = [h('div'), h('div', { id: 'disks' }), h('div', { class: 'advice' })];
  let node;
  const disk = (device, drainable) => h('div', { class: 'disk' },
    h('div', { class: 'heading' }, h('span', { class: 'code' }, device.path), device.state !== 'active' ? badge(device.state === 'lost' ? 'bad' : 'warn', device.state)
      : drainable && rowButton('Drain', device.path, renewing(() => drain(node, device.path)), 'danger')),
    space(device, device.path));
  async function load(present) {
    node = present;
    const store = node.up ? await get('devices', { node: node.peer_id }).catch((error) => ({ error })) : {};
    const isPool = store.engine === 'pool';
    update(tools, isPool && button('Add a disk', renewing(() => add(node))));
    update(list, store.devices?.map((device) => disk(device, isPool && store.devices.length > 1)) ?? (store.error ? problem(store.error) : note('Only a node that is up can list them.')));
    const fitting = Math.floor(store.capacity / 2 ** 20);
    update(advice, store.engine === 'badger' && note('Its engine is Badger, which has one folder.'), !node.witness && fitting > 0 && Math.abs(fitting - node.weight) > node.weight / 20 && [
      note(`Its disks hold ${weight(fitting)}, and its weight is ${weight(node.weight)}.`), button('Fit its weight to its disks', renewing(() => reweigh(`${fitting} MiB`))),
    ]);
  }
  return [card(null, h('div', { class: 'heading' }, h('h2', {}, 'Disks'), tools), list, advice), load];
}
