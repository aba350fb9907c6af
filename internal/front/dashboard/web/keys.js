// Access keys: their rights, their secrets and their end.

import { change, get } from './api.js';
import { ask, badge, button, card, checkbox, confirmed, copyable, field, h, heading, input, nameOf, note, problem, rowButton, select, showSecret, table } from './dom.js';
import { encryptionCard } from './encryption.js';
import { editPolicy, tryRequest } from './policies.js';
import { moment } from './words.js';

const allRights = 'read,write,admin';
const rightChoices = [
  ['none', 'None'], ['read', 'Read'], ['write', 'Write'], ['read,write', 'Read and write'], ['put', 'Put, and never delete'], ['read,put', 'Read and put'],
  ['list', 'List'], [allRights, 'Administer'],
];

const inWords = (rights) => (rights === allRights ? 'admin' : rights.replaceAll(',', ', '));

// choicesFor includes what the key has now, since the command line can grant other mixtures.
function choicesFor(scope, held) {
  const choices = rightChoices.filter(([rights]) => rights !== allRights || !scope.includes('/'));
  return choices.some(([rights]) => rights === held) ? choices : [...choices, [held, inWords(held)]];
}

const setRights = (key, bucket, from, to) => change('PUT', 'rights', { key: key.access_key, bucket, from }, to);

const showKey = (key, more) => showSecret(`The key ${key.name}`, [
  note('Copy the secret now: it is not shown again.'), copyable('Access key', key.access_key), copyable('Secret', key.secret_key), copyable('S3 endpoint', location.origin), more,
]);

// createKey offers the new key the use of one of the buckets.
export async function createKey(buckets, suggested = '') {
  let key, refusal;
  const created = await ask('Create a key', [
    field('Name', input('name', { required: true })),
    buckets.length > 0 && field('May read and write in', select('bucket', [['', 'No bucket yet'], ...buckets.map((name) => [name, name])], suggested)),
    checkbox('creates', 'May create buckets'), checkbox('admin', 'Administrator: may do everything'),
    h('details', {}, h('summary', {}, 'More settings'), h('div', { class: 'stack' },
      field('Expires after', input('life', { placeholder: 'Never' }), 'Such as 12 hours or 30 days.'),
      field('Access key', input('access_key', { placeholder: 'A new one' }), 'To bring a key over from another store, give it and its secret.'),
      field('Secret', input('secret_key', { type: 'password', autocomplete: 'new-password' })))),
  ], {
    action: 'Create',
    submit: async (values) => {
      key = await change('POST', 'key', { key: values.name.trim() }, {
        admin: !!values.admin, creates_buckets: !!values.creates, life: values.life.trim(), access_key: values.access_key.trim(), secret_key: values.secret_key.trim(),
      });
      // The key exists by now, so its secret must be shown whatever follows.
      if (values.bucket && !values.admin) await setRights(key, values.bucket, 'none', 'read,write').catch((error) => { refusal = error; });
    },
  });
  if (created) await showKey(key, refusal && problem(new Error(`the key was created, but giving it rights failed: ${refusal.message}`)));
}

async function editRights({ access_key: id, name }, buckets) {
  const key = (await get('keys')).find((other) => other.access_key === id);
  if (!key) throw new Error(`the key ${name} has been revoked`);
  // A plain object would have a right in a bucket named "constructor".
  const held = new Map(Object.entries(key.rights));
  const rightIn = (scope) => held.get(scope) ?? 'none';
  // A scope is BUCKET or BUCKET/PREFIX. Each bucket sorts before its prefixes.
  const scopes = [...new Set([...buckets, ...held.keys()])].sort();
  async function save(scope, right) {
    if (right === rightIn(scope)) return;
    await setRights(key, scope, rightIn(scope), right);
    held.set(scope, right);
    // No rights in a bucket takes those in its prefixes away, so the form's are granted again.
    if (right === 'none' && !scope.includes('/')) scopes.filter((other) => other.startsWith(`${scope}/`)).forEach((other) => held.delete(other));
  }
  const saved = await ask(`The rights of ${name}`, [
    scopes.map((scope) => field(scope, select(`in ${scope}`, choicesFor(scope, rightIn(scope)), rightIn(scope)))),
    field('Another prefix', input('scope', { pattern: '[^\\/]+\\/.+', placeholder: 'BUCKET/PREFIX' })), field('Rights under it', select('under', choicesFor('/', 'read'), 'read')),
    key.has_policy && note('The key also has an access policy, which can allow more, or deny some of this.'),
  ], {
    action: 'Save',
    submit: async (values) => {
      for (const scope of scopes) await save(scope, values[`in ${scope}`]);
      if (values.scope) await save(values.scope, values.under);
    },
  });
  if (saved) confirmed(`The rights of ${name} are saved.`);
}

async function rotate({ access_key: id, name, overlap_ends: ends }, own) {
  let key;
  const rotated = await ask(`Give ${name} a new secret?`, [
    field('The present secret works for', input('overlap', { required: true, value: '1 day' }), 'Time to change your programs one by one. Give 0 for a secret that has leaked.'),
    ends && h('p', { class: 'warning' }, `The secret before it, which works until ${moment(ends)}, ends now.`),
    own && note('You are signed in with this key. The sign-in ends with the secret that it began with.'),
  ], { action: 'Rotate', submit: async ({ overlap }) => { key = await change('POST', 'rotation', { key: id }, { overlap, overlap_ends: ends }); } });
  if (rotated) await showKey(key, note(key.overlap_ends ? `The former secret works until ${moment(key.overlap_ends)}.` : 'The former secret works no more.'));
}

async function revoke(key, own) {
  const revoked = await ask(`Revoke ${key.name}?`, h('p', {}, 'Every program and browser that uses it is refused from then on.', own && ' You are signed in with it.'), {
    action: 'Revoke', tone: 'danger', submit: () => change('DELETE', 'key', { key: key.access_key }),
  });
  if (revoked) confirmed(`The key ${key.name} is revoked.`);
}

function describeRights(key) {
  if (key.admin) return badge('warn', 'Administrator');
  const rights = Object.entries(key.rights).map(([scope, right]) => `${scope}: ${inWords(right)}`);
  if (key.has_policy) rights.push('Has a policy');
  if (key.creates_buckets) rights.push('Creates buckets');
  return rights.length ? rights.map((text) => badge('', text)) : 'None';
}

export async function keys({ view, reloading }) {
  const buckets = Object.keys(view.key.rights);
  const [listed, encryption] = await Promise.all([get('keys'), encryptionCard(reloading)]);
  const rows = listed.map((key) => {
    const own = key.access_key === view.key.access_key;
    const act = (text, action, tone) => rowButton(text, key.name, reloading(action), tone);
    return [
      [nameOf(key.name), own && badge('good', 'You')],
      [h('code', {}, key.access_key), key.overlap_ends && h('small', { class: 'line' }, `Its former secret works until ${moment(key.overlap_ends)}`)],
      [h('div', { class: 'badges' }, describeRights(key)), key.expires && h('small', { class: 'line' }, `Good until ${moment(key.expires)}`)], [
        !key.admin && [buckets.length > 0 && act('Rights', () => editRights(key, buckets)), act('Policy', () => editPolicy(key.name, { key: key.access_key }))],
        act('Rotate', () => rotate(key, own)), act('Revoke', () => revoke(key, own), 'danger'),
      ],
    ];
  });
  return [
    heading('Keys', button('Try a request', () => tryRequest(listed)), button('Create a key', reloading(() => createKey(buckets)), { class: 'primary' })),
    card(null, table(['Name', 'Access key', 'Rights', ''], rows)), encryption,
  ];
}
