// A bucket's settings: what each means, and the dialogs that choose them.

import { change, get } from './api.js';
import { ask, button, card, confirmed, facts, field, h, input } from './dom.js';
import { control, editsOf, inWords } from './fields.js';
import { askWithPlan } from './plan.js';

const codeHint = 'A number of clones, such as 3, or data and parity shards, such as 4 + 2.';
const labelsHint = 'Only nodes with all of these hold it, such as disk=ssd, site=home.';

const sections = {
  Redundancy: [
    { name: 'redundancy', label: 'Redundancy', empty: 'Up to 3 clones', hint: codeHint },
    { name: 'write_threshold', label: 'Write threshold', empty: 'Usual', hint: 'How many clones or shards make a write. Usually a majority, or one more than the data shards.' },
    { name: 'pool', label: 'Labels of the nodes', empty: 'Any node', hint: labelsHint },
    { name: 'record_pool', label: 'Labels of the nodes for records', empty: 'As for the data' },
    { name: 'class', label: 'Class', empty: 'None', hint: 'Only nodes that are cleared for it hold the bucket.', fixed: true },
    { name: 'hash', label: 'Hash of chunks', empty: 'BLAKE3', choices: [['blake3', 'BLAKE3'], ['sha256', 'SHA-256']] },
    { name: 'functions', label: 'Hash functions', empty: 'Usual', hint: 'The numbers, from 0 to 255, of those that place the clones.' },
  ],
  'History and limits': [
    { name: 'history', label: 'Earlier revisions to keep', empty: 'Not set', hint: 'For each object. They count towards the quota.' },
    { name: 'history_age', label: 'Keep earlier revisions for', empty: 'Not set', hint: 'Such as 30 days. With neither limit, versioning keeps all, and otherwise none are kept.' },
    { name: 'versioning', label: 'Versioning', empty: 'Off', choices: [['enabled', 'Enabled'], ['suspended', 'Suspended']] },
    { name: 'ttl', label: 'Delete objects after', empty: 'Never', hint: 'The life of objects that are written from now on, such as 90 days.' },
    { name: 'max_object_size', label: 'Largest object', empty: 'No limit' },
    { name: 'quota', label: 'Quota', empty: 'No limit', hint: 'Such as 500 GB or 1.5 TB.', inFilesystem: true },
    { name: 'trash', label: 'Keep deleted files for', empty: 'Not kept', hint: 'How long a file system’s trash keeps them, such as 7 days.', inFilesystem: 'only' },
  ],
  'Cold data': [
    { name: 'cold_after', label: 'Data is cold after', empty: 'Never', hint: 'Such as 30 days. It then moves to the redundancy below.' },
    { name: 'cold_redundancy', label: 'Redundancy for cold data', empty: 'Not set', hint: codeHint },
    { name: 'cold_write_threshold', label: 'Write threshold for cold data', empty: 'Usual' },
    { name: 'cold_pool', label: 'Labels of the nodes for cold data', empty: 'Any node', hint: labelsHint },
  ],
  Locks: [
    { name: 'object_lock', label: 'Object lock', isSwitch: true, hint: 'Lets revisions be locked against deletion. It cannot be turned off again.' },
    { name: 'retention_mode', label: 'Lock new revisions', empty: 'No', choices: [['', 'No'], ['governance', 'In governance mode'], ['compliance', 'In compliance mode']] },
    { name: 'retention_days', label: 'Days to lock them for', empty: 'Not set' },
    { name: 'max_retention', label: 'Longest lock', empty: 'No limit', hint: 'Such as 365 days.' },
  ],
  'Public access and encryption': [
    { name: 'public_read', label: 'Anyone may list and read', isSwitch: true, inFilesystem: true },
    { name: 'public_prefixes', label: 'Public prefixes', empty: 'None', lines: true, hint: 'One on each line. Anyone may read the names that begin so, and list none.', inFilesystem: true },
    { name: 'encryption', label: 'Encryption key', empty: 'None', hint: 'For new objects: default, or the name of a key on the Keys page.' },
  ],
};
const filesystemSwitch = { name: 'filesystem', label: 'File system', isSwitch: true, hint: 'A bucket that machines can mount and write to. This is chosen once.' };
const placing = ['Redundancy', 'Cold data'];

function fieldsOf(title, { filesystem }) {
  if (placing.includes(title)) return sections[title];
  return sections[title].filter(({ inFilesystem }) => (filesystem ? inFilesystem : inFilesystem !== 'only'));
}

// warningsOf tells of the edits that delete data, expose it, or cannot be undone.
function warningsOf(edits, { fields: was }) {
  const to = (name) => edits[name]?.to.trim();
  const keeps = was.history || was.history_age || was.versioning;
  const fewer = edits.history && (!was.history || +to('history') < +was.history);
  return [
    keeps && (fewer || edits.history_age) && 'Earlier revisions beyond the new limits are deleted, for good.',
    was.trash && edits.trash && 'What has been in the trash for longer than the new time is deleted, for good.',
    to('ttl') && `Objects that are written from now on are deleted after ${to('ttl')}.`,
    !was.object_lock && (to('object_lock') || to('retention_mode')) && 'Object lock cannot be turned off again.',
    (to('retention_mode') ?? was.retention_mode) === 'compliance' && (edits.retention_mode || edits.retention_days) &&
      'Nobody, not even an administrator, can delete a new revision before its lock ends.',
    (to('public_read') || to('public_prefixes')) && 'Whoever reaches a node can read this data, without a key.',
  ].filter(Boolean);
}

async function edit(name, title) {
  const bucket = await get('settings', { bucket: name });
  const fields = fieldsOf(title, bucket).filter(({ fixed }) => !fixed);
  let changed = false;
  const request = (values) => {
    const body = editsOf(fields, bucket.fields, values);
    changed = Object.keys(body).length > 0;
    return changed && {
      method: 'PATCH', route: 'settings', query: { bucket: name, created: bucket.created }, body, warnings: warningsOf(body, bucket), plain: !placing.includes(title),
    };
  };
  const content = fields.map((one) => control(one, bucket.fields[one.name]));
  const saved = await askWithPlan(`${title} of ${name}`, content, request, { action: 'Save', first: placing.includes(title) ? 'Show what would happen' : 'Save' });
  if (saved && changed) confirmed(`The settings of ${name} are saved.`);
}

export const settingsCards = (bucket, mayEdit, reloading) => Object.keys(sections).filter((title) => fieldsOf(title, bucket).length).map((title) => card(null,
  h('div', { class: 'heading' }, h('h2', {}, title), mayEdit && button('Edit', reloading(() => edit(bucket.name, title)), { class: 'quiet', 'aria-label': `Edit ${title}` })),
  facts(fieldsOf(title, bucket).map((one) => [one.label, inWords(one, bucket.fields[one.name])]))));

export async function createBucket() {
  const all = Object.values(sections).flat();
  const [usual, more] = [['redundancy', 'history', 'quota'], ['class', 'pool', 'record_pool', 'encryption', 'object_lock']]
    .map((names) => names.map((name) => all.find((one) => one.name === name)));
  more.push(filesystemSwitch);
  let name;
  const created = await ask('Create a bucket', [
    field('Name', input('bucket', { required: true }), 'Lower-case letters, digits, dots and hyphens.'), usual.map((one) => control(one)),
    h('details', {}, h('summary', {}, 'More settings'), h('div', { class: 'stack' }, more.map((one) => control(one)))),
  ], { action: 'Create', submit: (values) => change('POST', 'settings', { bucket: name = values.bucket.trim() }, editsOf([...usual, ...more], {}, values)) });
  if (created) confirmed(`The bucket ${name} is created.`);
}
