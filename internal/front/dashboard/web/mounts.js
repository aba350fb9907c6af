// Who has a file system mounted, and the locks that they hold.

import { change, get } from './api.js';
import { ask, button, card, confirmed, fill, h, nameOf, note, problem, table } from './dom.js';
import { moment, number } from './words.js';

function describeLock({ path, inode, exclusive, start, end, pid }) {
  const range = end !== undefined ? `bytes ${number(start)} to ${number(end)}` : start ? `from byte ${number(start)} on` : 'the whole file';
  return h('li', {}, nameOf(path || `The file with inode ${inode}`), h('small', {}, ` ${exclusive ? 'exclusive' : 'for reading'}, ${range}${pid ? `, process ${pid}` : ''}`));
}

const row = ({ host, dir, since, locks, partial }) => [
  nameOf(host || 'Unnamed'), nameOf(dir), moment(since),
  [locks.length > 0 && h('ul', { class: 'plain-list' }, locks.map(describeLock)), partial ? note('It has too many files or locks to list them all.') : !locks.length && 'None'],
];

async function emptyTrash({ name, created }) {
  const emptied = await ask(`Empty the trash of ${name}?`, h('p', {}, 'The deleted files in it can then not be restored.'), {
    action: 'Empty', tone: 'danger', submit: () => change('DELETE', 'trash', { bucket: name, created }),
  });
  if (emptied) confirmed('The nodes are freeing what was in the trash.');
}

// mountsCard is not polled, since the names of locked files take a search.
export function mountsCard(bucket, mayEdit) {
  const body = h('div', { id: 'mounts' }, note('Looking…'));
  const load = () => get('mounts', { bucket: bucket.name }).then(
    (mounts) => fill(body, table(['Host', 'Mounted on', 'Since', 'Locks'], mounts.map(row), 'Nobody has it mounted for writing.')),
    (error) => fill(body, problem(error)));
  load();
  const tools = [button('Look again', load, { class: 'quiet' }), mayEdit && button('Empty the trash', () => emptyTrash(bucket), { class: 'quiet danger' })];
  return card(null, h('div', { class: 'heading' }, h('h2', {}, 'Mounts and locks'), h('div', { class: 'tools' }, tools)), body,
    note('A new lock shows within a few seconds. The ring ends a mount, and frees its locks, 15 seconds after it last heard from it.'));
}
