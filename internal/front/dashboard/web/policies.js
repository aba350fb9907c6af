// Access policies, and what they decide.

import { change, get } from './api.js';
import { ask, badge, confirmed, field, fill, h, input, select, sentence, stay, textarea } from './dom.js';

const example = (bucket) => `There is none. An example:\n\n${JSON.stringify({
  Statement: [{ Effect: 'Allow', Principal: bucket && { AWS: 'camera' }, Action: 's3:GetObject', Resource: `arn:aws:s3:::${bucket ?? 'photos'}/*` }],
}, null, 2)}`;

// editPolicy takes the query that names a key or a bucket.
export async function editPolicy(name, owner) {
  const { text, digest } = await get('policy', owner);
  const hint = `In Amazon’s JSON${owner.bucket ? ', with a Principal in each statement' : ''}. An empty text takes the policy away.`;
  const saved = await ask(`The access policy of ${name}`, field('Policy', textarea('text', text, { rows: 14, class: 'code', placeholder: example(owner.bucket) }), hint), {
    action: 'Save', wide: true, submit: (values) => change('PUT', 'policy', owner, { text: values.text, digest }),
  });
  if (saved) confirmed(`The access policy of ${name} is saved.`);
}

const actions = [['GetObject', 'Read'], ['PutObject', 'Write'], ['DeleteObject', 'Delete'], ['ListBucket', 'List']];

export function tryRequest(keys) {
  const verdict = h('div', { id: 'decision', role: 'status' });
  return ask('Try a request', [
    h('div', { class: 'stack', oninput: () => fill(verdict) },
      h('div', { class: 'row' }, field('Key', select('key', [...keys.map((key) => [key.access_key, key.name]), ['', 'Without a key']])), field('Action', select('action', actions))),
      field('Object or prefix', input('object', { required: true, placeholder: 'BUCKET/KEY' }), 'Nothing is read or changed.')),
    verdict,
  ], {
    action: 'Try',
    submit: async ({ key, action, object }) => {
      const [bucket, ...name] = object.split('/');
      const { allowed, reason } = await get('decision', { key, action, bucket, name: name.join('/') });
      fill(verdict, allowed ? badge('good', 'Allowed') : badge('bad', 'Denied'), ` ${sentence(reason)}`);
      return stay;
    },
  });
}
