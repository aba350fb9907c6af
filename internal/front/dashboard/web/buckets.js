// Creates, changes and deletes buckets.

import { change, get, link } from './api.js';
import { ask, badge, button, card, checkbox, field, h, heading, input, note, rowButton, table } from './dom.js';
import { counted, duration, size, survival } from './words.js';

const gibibyte = 2 ** 30;

const redundancy = (policy) => (policy.data_shards ? `${policy.data_shards}+${policy.parity_shards ?? 0}` : `${policy.clones ?? ''}`);

function describeRedundancy(policy) {
  if (policy.data_shards) return `Erasure code ${redundancy(policy)}`;
  return policy.clones ? counted(policy.clones, 'clone') : 'Up to 3 clones';
}

const describeHistory = ({ history, history_age_ns: age }) =>
  [history && counted(history, 'revision'), age && duration(age)].filter(Boolean).join(', ') || 'None';

const policyFields = (policy) => [
  field('Redundancy', input('redundancy', { value: redundancy(policy), pattern: '[1-9]\\d*(\\+\\d+)?', placeholder: 'Up to 3 clones' }),
    'A number of clones, such as 3, or data and parity shards, such as 4+2.'),
  field('Earlier revisions to keep', input('history', { type: 'number', min: 0, value: policy.history, placeholder: '0' })),
  field('Quota in GiB', input('quota', { type: 'number', min: 0, step: 'any', value: policy.quota && policy.quota / gibibyte, placeholder: 'No limit' })),
];

function schemeOf(text) {
  const [first, parity] = text.split('+').map(Number);
  return parity === undefined ? { clones: first } : { data_shards: first, parity_shards: parity };
}

const limitsOf = (values) => ({ history: +values.history, quota: Math.ceil(values.quota * gibibyte) });

// edits has only the fields that the user changed, each with what the form showed, so that
// the node can tell whether someone else has changed the same one.
function edits(policy, values) {
  const changed = {};
  for (const [name, to] of Object.entries(limitsOf(values))) {
    const from = policy[name] ?? 0;
    if (to !== from) changed[name] = { from, to };
  }
  if (values.redundancy !== redundancy(policy)) {
    const { clones, data_shards, parity_shards, write_threshold } = policy;
    changed.redundancy = { from: { clones, data_shards, parity_shards, write_threshold }, to: schemeOf(values.redundancy) };
  }
  return changed;
}

export const createBucket = () => ask('Create a bucket', [
  field('Name', input('bucket', { required: true }), 'Lower-case letters, digits, dots and hyphens.'), policyFields({}),
], {
  action: 'Create', submit: (values) => change('POST', 'bucket', { bucket: values.bucket.trim() }, { ...schemeOf(values.redundancy), ...limitsOf(values) }),
});

async function edit(bucket) {
  const { policy, created } = await get('bucket', { bucket });
  await ask(`The policy of ${bucket}`, [policyFields(policy), note('The data follows in the background. Revisions beyond a lower limit are dropped.')], {
    action: 'Save',
    submit: async (values) => {
      const changed = edits(policy, values);
      if (Object.keys(changed).length) await change('PATCH', 'bucket', { bucket, created }, changed);
    },
  });
}

const remove = ({ name, created }) => ask(`Delete ${name}?`, [
  field('Type the bucket’s name', input('name', { required: true })), checkbox('force', 'Delete all its objects too, for good'),
], {
  action: 'Delete', tone: 'danger',
  submit: (values) => {
    if (values.name !== name) throw new Error('that is not the bucket’s name');
    return change('DELETE', 'bucket', { bucket: name, created, force: values.force });
  },
});

const createsBuckets = (key) => key.admin || key.creates_buckets;

// noBuckets is for a key that has none, and says how it gets one.
export const noBuckets = (key, reloading) => card(null, h('div', { class: 'empty' }, createsBuckets(key)
  ? [h('h2', {}, 'No buckets yet'), note('Every object lives in a bucket.'), button('Create a bucket', reloading(createBucket), { class: 'primary' })]
  : [h('h2', {}, 'This key has no rights in any bucket'), note('An administrator can grant them on the Keys page, or with ', h('code', {}, 'ringstore key allow'), '.')]));

export async function buckets({ view: { key }, reloading }) {
  const rows = (await get('buckets')).map((bucket) => [
    [
      h('a', { href: link('objects', { bucket: bucket.name }) }, bucket.name), bucket.public && badge('warn', bucket.public_read ? 'Public' : 'Partly public'),
      bucket.object_lock && badge('', 'Object lock'), bucket.encryption && badge('', 'Encrypted'),
    ],
    describeRedundancy(bucket.policy), badge(...survival(bucket.survives, '')), describeHistory(bucket.policy), bucket.policy.quota ? size(bucket.policy.quota) : 'None',
    /admin/.test(key.rights[bucket.name]) && [
      rowButton('Edit', bucket.name, reloading(() => edit(bucket.name))), rowButton('Delete', bucket.name, reloading(() => remove(bucket)), 'danger'),
    ],
  ]);
  if (!rows.length) return [heading('Buckets'), noBuckets(key, reloading)];
  return [
    heading('Buckets', createsBuckets(key) && button('Create a bucket', reloading(createBucket), { class: 'primary' })),
    card(null, table(['Name', 'Redundancy', 'With all nodes up', 'History', 'Quota', ''], rows)),
  ];
}
