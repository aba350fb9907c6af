// Invitations, and the commands that add a node with one.

import { change, get } from './api.js';
import { isLoopback } from './banner.js';
import { ask, card, checkbox, confirmed, copyable, field, h, input, nameOf, note, rowButton, select, showSecret, table, update } from './dom.js';
import { moment } from './words.js';

const quoted = (word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

// A shell leaves a tilde in quotes as it is.
const quotedPath = (path) => (path.startsWith('~/') ? `"$HOME"/${quoted(path.slice(2))}` : quoted(path));

const [ringPort, httpPort] = [7400, 7480];

// portsAt gives the node its two addresses. On loopback other nodes have the usual ports, and 0 picks a free one.
function portsAt(address) {
  const isBareIPv6 = /^[\da-f]*:[\da-f]*:[\da-f:.]*$/i.test(address);
  const [, host, port] = isBareIPv6 ? [null, `[${address}]`] : address.match(/^([\w.-]+|\[[\da-f:.]+\])(?::(\d{1,5}))?$/i) ?? [];
  if (!host || port > 65535 - (httpPort - ringPort)) throw new Error('write the address as 192.168.1.11, or with a port as 192.168.1.11:7400');
  const [listen, http] = port ? [+port, +port + httpPort - ringPort] : isLoopback(host) ? [0, 0] : [ringPort, httpPort];
  // A machine may resolve its own name to loopback, so it listens everywhere and only tells the name.
  if (/[a-z]/i.test(host) && !host.startsWith('[') && !isLoopback(host)) return { listen: `0.0.0.0:${listen}`, advertise: `${host}:${listen}`, http: `0.0.0.0:${http}` };
  return { listen: `${host}:${listen}`, http: `${host}:${http}` };
}

// commandFor returns the function that completes the command with a token.
function commandFor({ address, name, zone, disk, folder, how }, like, isLocal) {
  if (disk && !disk.startsWith('/')) throw new Error('give the whole path of the disk, which begins with a slash');
  const flags = Object.entries({
    ...portsAt(address || (isLocal ? '127.0.0.1' : '0.0.0.0')), name, zone, device: disk, label: like?.labels?.join(','), clearance: like?.clearance?.join(','),
  }).filter(([, value]) => value).map(([flag, value]) => ` --${flag} ${quoted(value)}`).join('') + (like?.witness ? ' --witness' : '');
  if (how === 'service') return (token) => `sudo -u ringstore ringstore init --dir /var/lib/ringstore${flags} --join ${token} && sudo systemctl enable --now ringstore`;
  // In a folder that has a node already, init refuses, where start would run that one.
  const dir = quotedPath(folder || `~/ringstore-${name || 'node'}`);
  return (token) => `ringstore init --dir ${dir}${flags} --join ${token} && ringstore node --dir ${dir}`;
}

// arrivals names the nodes that join while it is on the page.
function arrivals(known) {
  const element = h('p', { id: 'arrivals', role: 'status', class: 'note' }, 'Waiting for the node to start…');
  (async () => {
    do {
      const come = (await get('status').catch(() => null))?.nodes.filter((node) => !known.some((old) => old.peer_id === node.peer_id));
      if (come?.length) update(element, come.map((node) => h('b', { class: 'line' }, nameOf(node.name), node.state === 'member' ? ' has joined.' : ' is joining, and fetches its share.')));
      await new Promise((resolve) => setTimeout(resolve, 1000));
    } while (element.isConnected);
  })();
  return element;
}

// addNode resolves to whether a command was shown. The new node gets the zone and the labels of one that it replaces.
export async function addNode(like) {
  const { nodes } = await get('status');
  const isLocal = nodes.every((node) => node.addresses.every(isLoopback));
  let command;
  const folder = field('Folder', input('folder', { placeholder: 'A new one in the home folder' }));
  const onchange = (event) => { folder.hidden = event.target.value === 'service'; };
  const invited = await ask(like ? `A node in place of ${like.name}` : 'Add a node', [
    isLocal && h('p', { class: 'warning' }, 'The nodes listen only on loopback, so a new one must run on their machine. To span machines, give each node an address that others reach, as “listen” in its node.yaml.'),
    h('div', { class: 'row' }, field('Name', input('name', { placeholder: 'Its host’s name' })), field('Zone', input('zone', { value: like?.zone, placeholder: 'Its own' }))),
    field('Address of the new machine', input('address', { placeholder: isLocal ? '127.0.0.1' : 'All of its addresses' }), 'Every node must reach it there. It serves S3 and the dashboard there too.'),
    field('Disk', input('disk', { placeholder: 'A file in its folder' }), 'A new file or an empty device, such as /mnt/disk/ring.pool.'),
    field('Run it', select('how', [['terminal', 'In a terminal'], ['service', 'As the Debian package’s service']], 'terminal', { onchange })),
    h('details', {}, h('summary', {}, 'More settings'), h('div', { class: 'stack' }, folder,
      field('The invitation is good for', select('hours', [[1, '1 hour'], [24, '1 day'], [168, '1 week']], 1)), checkbox('once', 'Only for the first node that uses it', { checked: true }))),
  ], {
    action: 'Show the command',
    submit: async (typed) => {
      const values = Object.fromEntries(Object.entries(typed).map(([name, value]) => [name, value.trim()]));
      const complete = commandFor(values, like, isLocal);
      command = complete(await change('POST', 'invitation', {}, { ttl_ns: values.hours * 36e11, once: !!values.once }));
    },
  });
  if (!invited) return false;
  await showSecret('Run this on the new machine', [
    note('Ringstore must be installed there. Copy the command now: it is not shown again. Whoever has it can add a node, and so read the ring’s data.'),
    copyable('Command', command, 7), note('The node takes a share that fits its disk, and the Overview shows the data move.'), arrivals(nodes),
  ], { wide: true });
  return true;
}

async function withdraw(id) {
  const withdrawn = await ask('Withdraw this invitation?', h('p', {}, 'It admits no more nodes. Those that it has admitted stay.'), {
    action: 'Withdraw', tone: 'danger', submit: () => change('DELETE', 'invitation', { id }),
  });
  if (withdrawn) confirmed('The invitation is withdrawn.');
}

// invitationsCard returns the card, and the function that brings it up to date. They need a quorum, and the nodes do not.
export function invitationsCard() {
  const body = h('div', { id: 'invitations' });
  const row = ({ id, used_by: usedBy, once, expires }) => [
    h('code', {}, id), usedBy ? ['Used by ', nameOf(usedBy)] : once ? 'One node' : 'Any number of nodes', moment(expires),
    rowButton('Withdraw', id, () => withdraw(id).then(load), 'danger'),
  ];
  const load = () => get('invitations').then(
    (open) => update(body, table(['Invitation', 'Admits', 'Expires', ''], open.map(row), 'No invitation is open.')),
    (error) => update(body, note(`They cannot be listed: ${error.message}.`)));
  return [card('Invitations', body), load];
}
