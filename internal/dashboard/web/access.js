// Access keys for clients, and invitations for nodes.

import { call, get } from './api.js';
import { ask, badge, button, card, checkbox, copyable, field, h, heading, input, nameOf, note, rowButton, select, table } from './dom.js';
import { moment } from './words.js';

const rightChoices = [['none', 'None'], ['read', 'Read'], ['write', 'Write'], ['read,write', 'Read and write'], ['admin', 'Administer']];
const rightIn = (key, bucket) => (/admin/.test(key.rights?.[bucket]) ? 'admin' : key.rights?.[bucket] ?? 'none');

async function createKey() {
  let key;
  const created = await ask('Create a key', [
    field('Name', input('name', { required: true })),
    checkbox('creates', 'May create buckets'), checkbox('admin', 'Administrator: may do everything'),
  ], {
    action: 'Create',
    submit: async (values) => {
      key = await call('POST', 'key', { key: values.name }, { admin: !!values.admin, creates_buckets: !!values.creates });
    },
  });
  if (created) await ask(`The key ${key.name}`, [note('Copy the secret now: it is not shown again.'), copyable('Access key', key.access_key), copyable('Secret', key.secret_key)]);
  return created;
}

const editRights = (key, buckets) => ask(`The rights of ${key.name}`, buckets.map((bucket) => field(bucket, select(`in ${bucket}`, rightChoices, rightIn(key, bucket)))), {
  action: 'Save',
  submit: async (values) => {
    for (const bucket of buckets) {
      const right = values[`in ${bucket}`];
      if (right !== rightIn(key, bucket)) await call('PUT', 'rights', { key: key.access_key, bucket }, right);
    }
  },
});

const revoke = (key, own) => ask(`Revoke ${key.name}?`, h('p', {}, 'Every program and browser that uses it is refused from then on.', own && ' You are signed in with it.'), {
  action: 'Revoke', tone: 'danger', submit: () => call('DELETE', 'key', { key: key.access_key }),
});

function describeRights(key) {
  if (key.admin) return badge('warn', 'Administrator');
  const rights = Object.keys(key.rights ?? {}).map((bucket) => `${bucket}: ${rightIn(key, bucket).replace(',', ', ')}`);
  if (key.creates_buckets) rights.push('Creates buckets');
  return rights.length ? rights.map((text) => badge('', text)) : 'None';
}

export async function keys({ view, reloading }) {
  const buckets = Object.keys(view.key.rights);
  const rows = (await get('keys')).map((key) => {
    const own = key.access_key === view.key.access_key;
    return [[nameOf(key.name), own && badge('good', 'You')], h('code', {}, key.access_key), describeRights(key), [
      !key.admin && buckets.length > 0 && rowButton('Rights', key.name, reloading(() => editRights(key, buckets))),
      rowButton('Revoke', key.name, reloading(() => revoke(key, own)), 'danger'),
    ]];
  });
  return [heading('Keys', button('Create a key', reloading(createKey), { class: 'primary' })), card(null, table(['Name', 'Access key', 'Rights', ''], rows))];
}

async function invite() {
  let token;
  const created = await ask('Invite a node', [
    field('Good for', select('hours', [[1, '1 hour'], [24, '1 day'], [168, '1 week']], 1)), checkbox('once', 'Only for the first node that uses it', { checked: true }),
  ], {
    action: 'Invite',
    submit: async (values) => {
      token = await call('POST', 'invitation', {}, { ttl_ns: values.hours * 36e11, once: !!values.once });
    },
  });
  if (created) await ask('The invitation', [
    note('Copy the token now: it is not shown again.'), copyable('Token', token),
    note('On the new machine, run ', h('code', {}, 'ringstore init --dir FOLDER --listen HOST:PORT --join TOKEN'), ' and start the node.'),
  ]);
  return created;
}

export async function invitations({ reloading }) {
  const rows = (await get('invitations')).map((invitation) => [
    h('code', {}, invitation.id), invitation.used_by ? ['Used by ', nameOf(invitation.used_by)] : invitation.once ? 'One node' : 'Any number of nodes',
    moment(invitation.expires),
  ]);
  return [
    heading('Invitations', button('Invite a node', reloading(invite), { class: 'primary' })),
    card(null, table(['Invitation', 'Admits', 'Expires'], rows, 'No invitation is open.')),
    note('Whoever has an invitation can add a node, and so read the ring’s data. It holds until it expires, so pass it on as you would a password.'),
  ];
}
