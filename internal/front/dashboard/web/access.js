// Access keys for clients, and invitations for nodes.

import { change, get } from './api.js';
import { ask, badge, button, card, checkbox, copyable, field, h, heading, input, nameOf, note, problem, rowButton, select, table } from './dom.js';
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

// createKey offers the new key the use of one of the buckets.
export async function createKey(buckets, suggested = '') {
  let key, refusal;
  const created = await ask('Create a key', [
    field('Name', input('name', { required: true })),
    buckets.length > 0 && field('May read and write in', select('bucket', [['', 'No bucket yet'], ...buckets.map((name) => [name, name])], suggested)),
    checkbox('creates', 'May create buckets'), checkbox('admin', 'Administrator: may do everything'),
  ], {
    action: 'Create',
    submit: async (values) => {
      key = await change('POST', 'key', { key: values.name.trim() }, { admin: !!values.admin, creates_buckets: !!values.creates });
      // The key exists by now, so its secret must be shown whatever follows.
      if (values.bucket && !values.admin) await setRights(key, values.bucket, 'none', 'read,write').catch((error) => { refusal = error; });
    },
  });
  if (created) await ask(`The key ${key.name}`, [
    note('Copy the secret now: it is not shown again.'), copyable('Access key', key.access_key), copyable('Secret', key.secret_key), copyable('S3 endpoint', location.origin),
    refusal && problem(new Error(`the key was created, but giving it rights failed: ${refusal.message}`)),
  ]);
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
  await ask(`The rights of ${name}`, [
    scopes.map((scope) => field(scope, select(`in ${scope}`, choicesFor(scope, rightIn(scope)), rightIn(scope)))),
    field('Another prefix', input('scope', { pattern: '[^\\/]+\\/.+', placeholder: 'BUCKET/PREFIX' })), field('Rights under it', select('under', choicesFor('/', 'read'), 'read')),
    key.has_policy && note('The key also has a policy, which ', h('code', {}, 'ringstore key policy'), ' shows.'),
  ], {
    action: 'Save',
    submit: async (values) => {
      for (const scope of scopes) await save(scope, values[`in ${scope}`]);
      if (values.scope) await save(values.scope, values.under);
    },
  });
}

const revoke = (key, own) => ask(`Revoke ${key.name}?`, h('p', {}, 'Every program and browser that uses it is refused from then on.', own && ' You are signed in with it.'), {
  action: 'Revoke', tone: 'danger', submit: () => change('DELETE', 'key', { key: key.access_key }),
});

function describeRights(key) {
  if (key.admin) return badge('warn', 'Administrator');
  const rights = Object.entries(key.rights).map(([scope, right]) => `${scope}: ${inWords(right)}`);
  if (key.has_policy) rights.push('Has a policy');
  if (key.creates_buckets) rights.push('Creates buckets');
  return rights.length ? rights.map((text) => badge('', text)) : 'None';
}

export async function keys({ view, reloading }) {
  const buckets = Object.keys(view.key.rights);
  const rows = (await get('keys')).map((key) => {
    const own = key.access_key === view.key.access_key;
    return [[nameOf(key.name), own && badge('good', 'You')], h('code', {}, key.access_key), [describeRights(key), key.expires && [' until ', moment(key.expires)]], [
      !key.admin && buckets.length > 0 && rowButton('Rights', key.name, reloading(() => editRights(key, buckets))),
      rowButton('Revoke', key.name, reloading(() => revoke(key, own)), 'danger'),
    ]];
  });
  return [heading('Keys', button('Create a key', reloading(() => createKey(buckets)), { class: 'primary' })), card(null, table(['Name', 'Access key', 'Rights', ''], rows))];
}

async function invite() {
  let token;
  const created = await ask('Invite a node', [
    field('Good for', select('hours', [[1, '1 hour'], [24, '1 day'], [168, '1 week']], 1)), checkbox('once', 'Only for the first node that uses it', { checked: true }),
  ], {
    action: 'Invite',
    submit: async (values) => {
      token = await change('POST', 'invitation', {}, { ttl_ns: values.hours * 36e11, once: !!values.once });
    },
  });
  if (created) await ask('The invitation', [
    note('Copy the token now: it is not shown again.'), copyable('Token', token),
    note('On the new machine, run ', h('code', {}, 'ringstore init --dir FOLDER --listen HOST:PORT --join TOKEN'), ' and start the node.'),
  ]);
}

const withdraw = (id) => ask('Withdraw this invitation?', h('p', {}, 'It admits no more nodes. Those that it has admitted stay.'), {
  action: 'Withdraw', tone: 'danger', submit: () => change('DELETE', 'invitation', { id }),
});

export async function invitations({ reloading }) {
  const rows = (await get('invitations')).map((invitation) => [
    h('code', {}, invitation.id), invitation.used_by ? ['Used by ', nameOf(invitation.used_by)] : invitation.once ? 'One node' : 'Any number of nodes',
    moment(invitation.expires), rowButton('Withdraw', invitation.id, reloading(() => withdraw(invitation.id)), 'danger'),
  ]);
  return [
    heading('Invitations', button('Invite a node', reloading(invite), { class: 'primary' })),
    card(null, table(['Invitation', 'Admits', 'Expires', ''], rows, 'No invitation is open.')),
    note('Whoever has an invitation can add a node, and so read the ring’s data. It holds until it expires or is withdrawn, so pass it on as you would a password.'),
  ];
}
