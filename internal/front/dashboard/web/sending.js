// Stores one file, whole or in parts, and goes on where an earlier try has ended.

import { get, url } from './api.js';
import { request } from './transfer.js';

const leastPart = 8 * 2 ** 20, maxParts = 10_000;
// A file above this size is worth a look at its name before it is sent.
const shortFile = 256 * 2 ** 10;
const pauses = [1000, 2000, 4000];

const pause = (time, signal) => new Promise((resolve) => {
  setTimeout(resolve, time);
  signal.addEventListener('abort', resolve, { once: true });
});

const isReadable = (file) => file.slice(0, 1).arrayBuffer().then(() => true, () => false);

// presentAt is the object of that name: null if there is none, and empty if the key may not see it.
export const presentAt = (at) => get('object', at).catch((error) => {
  if (error.status !== 404 && error.status !== 403) throw error;
  return error.status === 404 ? null : {};
});

// persist repeats a step that got no verdict. Each is safe to repeat, since each has its condition.
async function persist(upload, signal, step) {
  for (let tries = 0; ; tries++) {
    try {
      return await step();
    } catch (error) {
      if (!error.inDoubt || signal.aborted) throw error;
      if (!await isReadable(upload.file)) throw new Error('the file cannot be read. It may have been changed or moved since you chose it');
      // A node hangs up on a sender whose sign-in has ended, and only a short call is told why.
      await get('view').catch(() => {});
      if (tries === pauses.length) throw error;
      await pause(pauses[tries], signal);
      signal.throwIfAborted();
    }
  }
}

// send stores upload.file at upload.at, if upload.condition holds. It keeps in the upload how
// far it has come, and sets upload.final once the last step can no longer be called back.
export async function send(upload, signal, progress) {
  const { file, at } = upload;
  const query = { ...at, ...upload.condition };
  const step = (...call) => persist(upload, signal, () => request(...call));
  if (upload.condition.absent && file.size > shortFile && !upload.id && (await persist(upload, signal, () => presentAt(at)))?.revision) {
    throw Object.assign(new Error('the name is taken'), { status: 412 });
  }
  if (file.size <= leastPart) {
    upload.final = file.size === 0;
    return step('PUT', 'object', query, { body: file, signal, progress: (bytes) => {
      upload.final = bytes === file.size;
      progress(bytes);
    } });
  }
  const partSize = Math.max(leastPart, Math.ceil(file.size / maxParts));
  if (!upload.id) {
    upload.stored = 0;
    upload.id = (await step('POST', 'upload', { ...query, size: file.size, type: file.type }, { signal })).upload;
  }
  try {
    while (upload.stored < file.size) {
      const body = file.slice(upload.stored, upload.stored + partSize);
      await step('PUT', 'part', { ...query, upload: upload.id, part: upload.stored / partSize + 1 }, { body, signal, progress: (bytes) => progress(upload.stored + bytes) });
      upload.stored += body.size;
    }
    upload.final = true;
    await step('PUT', 'upload', { ...query, upload: upload.id, size: file.size }, { signal });
    upload.id = null;
  } catch (error) {
    if (error.status === 410) upload.id = null;
    throw error;
  }
}

// discard frees the parts of an upload that will not be finished, even while the tab closes.
// Those that it cannot free are listed under "Unfinished uploads".
export function discard(upload, token) {
  if (!upload.id) return;
  fetch(url('upload', { ...upload.at, upload: upload.id }), { method: 'DELETE', headers: { Authorization: `Bearer ${token}` }, keepalive: true }).catch(() => {});
  upload.id = null;
}
