// The other stores and the webhooks that the nodes may call.

import { change, get } from './api.js';
import { ask, button, card, checkbox, confirmed, copyable, field, h, input, nameOf, note, rowButton, showSecret, table } from './dom.js';

// edit adds a target, or replaces one. The ring shows neither its secret nor the path of its address.
async function edit(webhook, present) {
  let made;
  const saved = await ask(present ? `Change ${present.name}` : webhook ? 'Add a webhook' : 'Add an S3 store', [
    field('Name', input('name', { required: true, value: present?.name, readonly: !!present })),
    field('Address', input('url', { required: true, value: !webhook && present?.url, placeholder: webhook ? 'https://example.org/events' : 'https://s3.example.org:9000' })),
    !webhook && field('Access key', input('access_key', { required: true, value: present?.access_key })),
    field('Secret', input('secret', { required: !webhook, type: 'password', autocomplete: 'new-password' }),
      webhook && `It signs the requests. Leave it empty to ${present ? 'keep the present one' : 'have one made'}.`),
    !webhook && field('Region', input('region', { value: present?.region, placeholder: 'us-east-1' })),
    present && !webhook && checkbox('force', 'Move it anyway, if buckets replicate to it and the address is new'),
  ], {
    action: 'Save',
    submit: async ({ force, ...values }) => {
      const target = Object.fromEntries(Object.entries(values).map(([name, value]) => [name, value.trim()]));
      made = await change('PUT', 'target', { replace: !!present, force }, { ...target, webhook });
    },
  });
  if (saved && made.secret) await showSecret(`The webhook ${made.name}`, [note('Its requests are signed with this secret. Copy it now: it is not shown again.'), copyable('Secret', made.secret)]);
  else if (saved) confirmed(`The target ${made.name} is saved.`);
}

async function remove(name) {
  const removed = await ask(`Forget ${name}?`, h('p', {}, 'The ring forgets its address and its secret.'), {
    action: 'Forget', tone: 'danger', submit: () => change('DELETE', 'target', { name }),
  });
  if (removed) confirmed(`The target ${name} is forgotten.`);
}

export async function targetsCard(reloading) {
  // A ring that has not been upgraded has no targets, and its buckets must show all the same.
  const [targets, empty] = await get('targets').then(
    (listed) => [listed, 'None yet. A bucket can replicate to another S3 store, and tell a webhook of its changes.'], (error) => [[], `They cannot be listed: ${error.message}.`]);
  const rows = targets.map((target) => [nameOf(target.name), target.webhook ? 'Webhook' : 'S3 store', nameOf(target.url), [
    rowButton('Change', target.name, reloading(() => edit(target.webhook, target))), rowButton('Forget', target.name, reloading(() => remove(target.name)), 'danger'),
  ]]);
  const tools = [button('Add an S3 store', reloading(() => edit(false))), button('Add a webhook', reloading(() => edit(true)))];
  return card(null, h('div', { class: 'heading' }, h('h2', {}, 'Targets'), h('div', { class: 'tools' }, tools)), table(['Name', 'Kind', 'Address', ''], rows, empty));
}
