// The ring's named keys, under which objects are encrypted.

import { change, get } from './api.js';
import { ask, badge, button, card, confirmed, field, h, input, nameOf, rowButton, table } from './dom.js';
import { moment } from './words.js';

const effects = {
  Rotate: 'New objects are encrypted under a new version of the key. The others keep theirs, and stay readable.',
  Disable: 'Objects under it can be neither read nor written until it is enabled again.',
  Enable: 'Objects under it can be read and written again.',
};

async function act(action, name) {
  const content = name ? h('p', {}, effects[action]) : field('Name', input('name', { required: true }));
  const acted = await ask(name ? `${action} ${name}?` : 'Create an encryption key', content, {
    action, tone: action === 'Disable' ? 'danger' : 'primary',
    submit: (values) => change('POST', 'encryption-key', { action: action.toLowerCase(), name: name ?? values.name.trim() }),
  });
  if (acted) confirmed(`The encryption key is ${action.toLowerCase()}d.`);
}

export async function encryptionCard(reloading) {
  const [keys, empty] = await get('encryption-keys').then(
    (listed) => [listed, 'None yet. A bucket’s settings can name one, under which its objects are encrypted.'], (error) => [[], `They cannot be listed: ${error.message}.`]);
  const offered = { enabled: ['Rotate', 'Disable'], disabled: ['Enable'], destroyed: [] };
  const rows = keys.map(({ name, state, version, created }) => [
    nameOf(name), badge(state === 'enabled' ? 'good' : 'bad', state), version, moment(created),
    offered[state].map((action) => rowButton(action, `the encryption key ${name}`, reloading(() => act(action, name)), action === 'Disable' ? 'danger' : '')),
  ]);
  return card(null,
    h('div', { class: 'heading' }, h('h2', {}, 'Encryption keys'), button('Create an encryption key', reloading(() => act('Create')))),
    table(['Name', 'State', 'Version', 'Created', ''], rows, empty));
}
