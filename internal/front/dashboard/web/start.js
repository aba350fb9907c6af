// Leads from an empty ring to a first bucket, key and upload.

import { get, link } from './api.js';
import { button, card, fill, h, note } from './dom.js';
import { createKey } from './keys.js';
import { createBucket } from './settings.js';

// With a node down, a count of no objects may be wrong.
const isEmpty = ({ nodes, buckets }) => !buckets.length || nodes.every((node) => node.up) && buckets.every((bucket) => !bucket.objects);

function steps(buckets, hasKey, reloading) {
  const [bucket] = buckets;
  const step = (number, done, title, text, control) => h('li', { class: done && 'done' },
    h('span', { class: 'number', role: 'img', 'aria-label': done ? 'Done' : `Step ${number}` }, done ? '✓' : number),
    h('div', {}, h('h3', {}, title), note(text), !done && control));
  const action = (text, run, isNext) => button(text, reloading(run), { class: isNext && 'primary', disabled: !isNext });
  return h('ol', { class: 'steps' },
    step(1, !!bucket, 'A bucket', 'It holds your files, and says how many copies of them the ring keeps.', action('Create a bucket', createBucket, true)),
    step(2, hasKey, 'A key for your programs', 'S3 tools sign in with it. You need none to use this dashboard.', action('Create a key', () => createKey(buckets, bucket), !!bucket)),
    step(3, false, 'A first file', 'Upload it from this browser, or with any S3 tool.',
      bucket ? h('a', { class: `button ${hasKey ? 'primary' : 'plain'}`, href: link('objects', { bucket }) }, 'Upload a file') : h('button', { disabled: true }, 'Upload a file')));
}

// firstSteps returns an administrator's card, and the function that gives it the ring's status.
export function firstSteps(reloading) {
  const element = h('div', { id: 'first-steps', hidden: true });
  let shown, hasKey = false, keysAt, buckets;
  function draw() {
    const wanted = `${hasKey} ${buckets}`;
    if (shown !== wanted) fill(element, card('First steps', steps(buckets, hasKey, reloading)));
    shown = wanted;
  }
  return [element, (status) => {
    element.hidden = !isEmpty(status);
    if (element.hidden) return;
    buckets = status.buckets.map((bucket) => bucket.name);
    draw();
    if (hasKey || keysAt === status.version) return;
    keysAt = status.version;
    // Keys need a quorum, and the overview must not wait for one.
    get('keys').then((keys) => {
      hasKey = keys.length > 1;
      draw();
    }, () => { keysAt = null; });
  }];
}
