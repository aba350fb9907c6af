// The list of nodes.

import { get, link } from './api.js';
import { space } from './disks.js';
import { button, card, h, heading, nameOf, note, swatch, table, update } from './dom.js';
import { addNode, invitationsCard } from './join.js';
import { nodePage, standing } from './node.js';
import { colourOf } from './ring.js';
import { byName, percent, shareMeaning, weight } from './words.js';

const row = (node, index) => [
  h('a', { class: 'node', href: link('nodes', { node: node.peer_id }) }, swatch(colourOf(index)), nameOf(node.name)),
  standing(node), node.zone && nameOf(node.zone), weight(node.weight), percent(node.share), node.up && h('div', { class: 'use' }, space(node, node.name)),
];

export function nodes(context) {
  const { query, watch } = context;
  if (query.has('node')) return nodePage(context);
  const list = h('div', { id: 'nodes' });
  const [invitations, loadInvitations] = invitationsCard();
  watch(2000, async () => {
    // In a large ring the few nodes that need attention must not be lost among the rest.
    const rows = byName((await get('status')).nodes).map((node, i) => [node.up && !node.trouble && node.state === 'member', row(node, i)]);
    update(list, table(['Node', 'State', 'Zone', 'Weight', 'Share', 'Space'], rows.toSorted(([a], [b]) => a - b).map(([, cells]) => cells)));
  });
  watch(10_000, loadInvitations);
  const add = button('Add a node', () => addNode().then((invited) => invited && void loadInvitations()), { class: 'primary' });
  return [heading('Nodes', add), card(null, list, note(shareMeaning, ' Open a node to change its weight, zone or disks, or to take it out.')), invitations];
}
