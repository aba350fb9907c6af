// One node's page: what it is, its disks, and its way out of the ring.

import { get, link } from './api.js';
import { ownNode } from './banner.js';
import { disksCard } from './disks.js';
import { badge, button, card, confirmed, facts, h, nameOf, note, notify, sentence, subheading, update } from './dom.js';
import { control, editsOf } from './fields.js';
import { addNode } from './join.js';
import { askWithPlan } from './plan.js';
import { number, percent, shareMeaning, troubles, weight } from './words.js';

const stages = { joining: 'Joining', leaving: 'Leaving', removing: 'Being removed', rebuilding: 'Rebuilding', parked: 'Joins when it is back' };

export const standing = (node) => [
  node.trouble ? badge('bad', `Store ${node.trouble.kind}`) : node.up ? badge('good', 'Up') : badge('bad', 'Down'),
  node.state !== 'member' && badge('warn', stages[node.state] ?? node.state), node.witness && badge('', 'Witness'),
];

const traits = [
  { name: 'name', label: 'Name' },
  { name: 'weight', label: 'Weight', hint: 'Such as 2 TB. Nodes get shares in proportion to their weights.' },
  { name: 'zone', label: 'Zone', empty: 'Its own', hint: 'Nodes of one zone may fail together, so clones go to different zones.' },
  { name: 'labels', label: 'Labels', empty: 'None', hint: 'Buckets choose their nodes by these, such as disk=ssd, site=home.' },
  { name: 'clearance', label: 'Cleared for', empty: 'No class', hint: 'The classes of data that it may hold.' },
];

const handover = (text) => confirmed(text, ' The ', h('a', { href: link('') }, 'Overview'), ' shows the data move.');

// editTraits may begin with another weight than the node has.
async function editTraits({ peer_id: id, name }, suggested) {
  const shown = await get('traits', { node: id });
  const request = (values) => ({ method: 'PATCH', route: 'traits', query: { node: id }, body: editsOf(traits, shown, values) });
  const content = traits.map((one) => control(one, (one.name === 'weight' && suggested) || shown[one.name]));
  if (await askWithPlan(`Change ${name}`, content, request, { action: 'Change' })) handover('The node is changed.');
}

async function leave({ peer_id: id, name }) {
  const content = [
    h('p', {}, 'It hands its data to the other nodes before it goes. Keep it running until it stops by itself.'),
    name === ownNode() && h('p', { class: 'warning' }, 'This node serves the page that you see. Once it has left, the page offers you the others.'),
  ];
  const request = () => ({ method: 'POST', route: 'leave', query: { node: id } });
  if (await askWithPlan(`Let ${name} leave?`, content, request, { action: 'Leave', tone: 'danger', plannedAtOnce: true })) handover('The node is leaving.');
}

const isLost = (node) => !node.up || !!node.trouble;

async function remove({ peer_id: id, name }) {
  // Force, which the user may give for another reason, would also remove a node that is back.
  async function request() {
    const now = (await get('status')).nodes.find((node) => node.peer_id === id);
    if (now && !isLost(now)) throw new Error('the node is up again, so nothing was done: to take it out, let it leave');
    return { method: 'DELETE', route: 'node', query: { node: id } };
  }
  const content = h('p', {}, 'The ring gives it up for good, and refills its share from the other clones. It cannot come back with the data that it has.');
  if (await askWithPlan(`Remove ${name}?`, content, request, { action: 'Remove', tone: 'danger', plannedAtOnce: true })) handover('The node is being removed.');
}

// replace adds the new node first, so that the buckets never have fewer nodes than they ask for.
async function replace(dead) {
  const { nodes: before } = await get('status');
  if (!await addNode(dead)) return;
  const { nodes: after } = await get('status');
  if (after.some((node) => !before.some((old) => old.peer_id === node.peer_id))) await remove(dead);
  else notify('No new node has come yet. Once it is listed under Nodes, remove ', nameOf(dead.name), ' on its page.');
}

// The buttons outlive a change of the node's name or zone, so they take it from `present`.
function tools(present, renewing) {
  const node = present();
  const act = (text, action, tone) => button(text, renewing(() => action(present())), { class: tone });
  if (node.state === 'removing') return [];
  return [
    node.state !== 'leaving' && act('Change', editTraits),
    isLost(node) ? [act('Replace', replace), act('Remove', remove, 'caution')] : node.state !== 'leaving' && act('Leave the ring', leave, 'caution'),
  ];
}

const describe = (node) => [
  !node.up && h('p', { class: 'warning' }, 'It does not answer. ', node.remedy && sentence(node.remedy.replace(' on its page', ''))),
  node.trouble && h('p', { class: 'warning' }, `Its store ${troubles[node.trouble.kind]}: ${node.trouble.cause}. ${sentence(node.trouble.remedy)}`),
  facts([
    ['State', standing(node)], ['Share', percent(node.share)], ['Weight', weight(node.weight)], ['Zone', node.zone || 'Its own'],
    ['Labels', node.labels?.join(', ')], ['Cleared for', node.clearance?.join(', ')], ['Records', node.up && number(node.objects)],
    ['Store', node.encrypted !== undefined && (node.encrypted ? 'Encrypted' : 'Not encrypted')],
  ]),
];

export function nodePage({ query, watch }) {
  const [title, actions, state, addresses] = [h('span'), h('div', { class: 'tools' }), h('div', { id: 'node', class: 'stack' }), h('div')];
  const columns = h('div', { class: 'cards wide', hidden: true }), gone = h('div');
  let node;
  const renewing = (action) => () => action().finally(() => void load().catch(() => {}));
  const [disks, loadDisks] = disksCard(renewing, (suggested) => editTraits(node, suggested));
  async function load() {
    node = (await get('status')).nodes.find((one) => one.peer_id === query.get('node'));
    columns.hidden = !node;
    update(gone, !node && card(null, note('This node is not a member of the ring, or no longer.')));
    update(actions, node && tools(() => node, renewing));
    if (!node) return void (title.textContent ||= 'Unknown node');
    update(title, nameOf(node.name));
    update(state, describe(node));
    update(addresses, facts([['Address', node.addresses.join(', ')], ['HTTP', node.http], ['Peer ID', h('code', {}, node.peer_id)]]));
    await loadDisks(node);
  }
  watch(2000, load);
  columns.append(card('The node', state, addresses, note(shareMeaning)), disks);
  return [subheading('Nodes', link('nodes'), title, actions), gone, columns];
}
