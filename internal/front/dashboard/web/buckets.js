// The list of buckets.

import { change, get, link } from './api.js';
import { bucketPage, quotaUse } from './bucket.js';
import { ask, badge, button, card, checkbox, confirmed, field, h, heading, input, nameOf, note, rowButton, table, update } from './dom.js';
import { createBucket } from './settings.js';
import { targetsCard } from './targets.js';
import { counted, duration, size, survival } from './words.js';

function describeRedundancy(policy) {
  if (policy.data_shards) return `Erasure code ${policy.data_shards}+${policy.parity_shards}`;
  return policy.clones ? counted(policy.clones, 'clone') : 'Up to 3 clones';
}

const describeHistory = ({ policy: { history, history_age_ns: age }, versioning }) =>
  [history && counted(history, 'revision'), age && duration(age)].filter(Boolean).join(', ') || (versioning === 'enabled' ? 'All revisions' : 'None');

async function remove({ name, created }) {
  const deleted = await ask(`Delete ${name}?`, [
    field('Type the bucket’s name', input('name', { required: true })), checkbox('force', 'Delete all its objects too, for good'),
  ], {
    action: 'Delete', tone: 'danger',
    submit: (values) => {
      if (values.name.trim() !== name) throw new Error('that is not the bucket’s name');
      return change('DELETE', 'bucket', { bucket: name, created, force: values.force });
    },
  });
  if (deleted) confirmed(`The bucket ${name} is deleted.`);
}

const createsBuckets = (key) => key.admin || key.creates_buckets;

// noBuckets is for a key that has none, and says how it gets one.
export const noBuckets = (key, reloading) => card(null, h('div', { class: 'empty' }, createsBuckets(key)
  ? [h('h2', {}, 'No buckets yet'), note('Every object lives in a bucket.'), button('Create a bucket', reloading(createBucket), { class: 'primary' })]
  : [h('h2', {}, 'This key has no rights in any bucket'), note('An administrator can grant them on the Keys page.')]));

const badgesOf = (bucket) => [
  bucket.filesystem && badge('', 'File system'), bucket.public && badge('warn', bucket.public_read ? 'Public' : 'Partly public'),
  bucket.object_lock && badge('', 'Object lock'), bucket.encryption && badge('', 'Encrypted'), bucket.replication && badge('', 'Replicated'),
];

export async function buckets(context) {
  const { view: { key }, query, watch, reloading } = context;
  if (query.has('bucket')) return bucketPage(context);
  const [listed, targets] = await Promise.all([get('buckets'), key.admin && targetsCard(reloading)]);
  if (!listed.length) return [heading('Buckets'), noBuckets(key, reloading), targets];
  const uses = new Map(listed.map(({ name, policy }) => [name, h('div', { class: 'use' }, policy.quota ? `Quota of ${size(policy.quota)}` : 'No quota')]));
  const rows = listed.map((bucket) => [
    [h('a', { href: link('objects', { bucket: bucket.name }) }, nameOf(bucket.name)), badgesOf(bucket)],
    describeRedundancy(bucket.policy), badge(...survival(bucket.survives, '')), describeHistory(bucket), uses.get(bucket.name), [
      h('a', { class: 'button quiet', href: link('buckets', { bucket: bucket.name }), 'aria-label': `Settings ${bucket.name}` }, 'Settings'),
      /admin/.test(key.rights[bucket.name]) && rowButton('Delete', bucket.name, reloading(() => remove(bucket)), 'danger'),
    ],
  ]);
  if (key.admin) {
    watch(5000, async () => {
      const sizes = new Map((await get('status')).buckets.map((bucket) => [bucket.name, bucket.size]));
      for (const bucket of listed.filter(({ name }) => sizes.has(name))) update(uses.get(bucket.name), quotaUse(bucket, sizes.get(bucket.name)));
    });
  }
  return [
    heading('Buckets', createsBuckets(key) && button('Create a bucket', reloading(createBucket), { class: 'primary' })),
    card(null, table(['Name', 'Redundancy', 'With all nodes up', 'History', 'Use', ''], rows)), targets,
  ];
}
