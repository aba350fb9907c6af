// Creates, changes and deletes buckets.

import { call, get, link } from './api.js';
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

// edited keeps the parts of a policy that the form does not show.
function edited(policy, values) {
  const next = { ...policy, history: +values.history, quota: Math.ceil(values.quota * gibibyte) };
  if (values.redundancy === redundancy(policy)) return next;
  const [first, parity] = values.redundancy.split('+').map(Number);
  const coded = parity !== undefined;
  return { ...next, clones: coded ? 0 : first, data_shards: coded ? first : 0, parity_shards: parity ?? 0, write_threshold: 0 };
}

const create = () => ask('Create a bucket', [field('Name', input('bucket', { required: true })), policyFields({})], {
  action: 'Create', submit: (values) => call('POST', 'bucket', { bucket: values.bucket }, edited({}, values)),
});

const edit = ({ name, policy }) => ask(`The policy of ${name}`, [policyFields(policy), note('The data follows in the background. Revisions beyond a lower limit are dropped.')], {
  action: 'Save', submit: (values) => call('PUT', 'bucket', { bucket: name }, edited(policy, values)),
});

const remove = ({ name }) => ask(`Delete ${name}?`, [
  field('Type the bucket’s name', input('name', { required: true })), checkbox('force', 'Delete all its objects too, for good'),
], {
  action: 'Delete', tone: 'danger',
  submit: (values) => {
    if (values.name !== name) throw new Error('that is not the bucket’s name');
    return call('DELETE', 'bucket', { bucket: name, force: values.force });
  },
});

export async function buckets({ view: { key }, reloading }) {
  const rows = (await get('buckets')).map((bucket) => [
    [h('a', { href: link('objects', { bucket: bucket.name }) }, bucket.name), bucket.public_read && badge('warn', 'Public'), bucket.object_lock && badge('', 'Object lock')],
    describeRedundancy(bucket.policy), badge(...survival(bucket.survives, '')), describeHistory(bucket.policy), bucket.policy.quota ? size(bucket.policy.quota) : 'None',
    /admin/.test(key.rights[bucket.name]) && [
      rowButton('Edit', bucket.name, reloading(() => edit(bucket))), rowButton('Delete', bucket.name, reloading(() => remove(bucket)), 'danger'),
    ],
  ]);
  return [
    heading('Buckets', (key.admin || key.creates_buckets) && button('Create a bucket', reloading(create), { class: 'primary' })),
    card(null, table(['Name', 'Redundancy', 'With all nodes up', 'History', 'Quota', ''], rows, 'This key has no buckets yet.')),
  ];
}
