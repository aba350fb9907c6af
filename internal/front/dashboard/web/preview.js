// Shows what an object holds. The node chooses its type from a short list, and text is never parsed.

import { get } from './api.js';
import { fill, h, note, problem } from './dom.js';
import { size } from './words.js';

const maxText = 128 * 2 ** 10;
// A browser loads these whole, so a larger one waits to be asked for.
const maxUnasked = 32 * 2 ** 20;

const cannotShow = () => note('This browser cannot show it. Download it to open it.');

async function text(address, object, signal) {
  const reply = await fetch(address, { headers: { Range: `bytes=0-${maxText - 1}` }, signal });
  if (!reply.ok) throw new Error((await reply.json().catch(() => null))?.error ?? 'the preview cannot be loaded');
  const bytes = new Uint8Array(await reply.arrayBuffer());
  const wide = { '255,254': 'utf-16le', '254,255': 'utf-16be' }[bytes.slice(0, 2)];
  if (!wide && bytes.includes(0)) return note('There is no preview for this kind of file.');
  const decode = (encoding, fatal) => new TextDecoder(encoding, { fatal }).decode(bytes, { stream: object.size > maxText });
  let content;
  try {
    content = decode(wide ?? 'utf-8', !wide);
  } catch {
    content = decode('windows-1252', false);
  }
  return [h('pre', { tabindex: 0, 'aria-label': 'Preview' }, content), object.size > maxText && note(`These are the first ${size(maxText)}.`)];
}

// player asks for a new address when the last has run out, and plays on from the same place.
function player(tag, address, offer, box) {
  const media = h(tag, { src: address, controls: true, preload: 'metadata' });
  let renewedAt = -1;
  media.addEventListener('error', async () => {
    const [place, playing] = [media.currentTime, !media.paused];
    if (place === renewedAt || !media.duration) return fill(box, cannotShow());
    renewedAt = place;
    try {
      Object.assign(media, { src: (await offer()).url, currentTime: place, autoplay: playing });
    } catch (error) {
      fill(box, problem(error));
    }
  });
  return media;
}

async function contentOf(object, box, signal, asked) {
  const offer = () => get('preview', { bucket: object.bucket, name: object.name, revision: object.revision });
  const { type, url } = await offer();
  const kind = type.split('/')[0];
  if (kind === 'text') return text(url, object, signal);
  if (kind === 'video' || kind === 'audio') return player(kind, url, offer, box);
  if (object.size > maxUnasked && !asked) return h('button', { type: 'button', onclick: () => load(object, box, signal, true) }, `Load the preview (${size(object.size)})`);
  if (kind === 'image') return h('img', { src: url, alt: 'Preview', onerror: () => fill(box, cannotShow()) });
  return navigator.pdfViewerEnabled ? h('iframe', { src: url, title: 'Preview' }) : cannotShow();
}

async function load(object, box, signal, asked) {
  fill(box, note('Loading the preview…'));
  fill(box, await contentOf(object, box, signal, asked).catch((error) => problem(error instanceof TypeError ? new Error('the preview cannot be loaded') : error)));
}

export function preview(object, signal) {
  const box = h('div', { class: 'preview' });
  if (object.customer_key) fill(box, note('It is encrypted with an S3 client’s own key, so only that client can read it.'));
  else if (!object.size) fill(box, note('It is empty.'));
  else load(object, box, signal);
  // A player that is only taken off the page goes on loading.
  signal.addEventListener('abort', () => {
    const media = box.querySelector('video, audio');
    media?.removeAttribute('src');
    media?.load();
  });
  return box;
}
