// The tab's one queue of uploads. It goes on whichever page is shown, and waits for a sign-in that has ended.

import { session } from './api.js';
import { notify } from './dom.js';
import { changed } from './jobs.js';
import { discard, presentAt, send } from './sending.js';
import { showQueue } from './uploadpanel.js';
import { counted } from './words.js';

// A browser opens six connections to a node, and the pages need some.
const atOnce = 3;
const showEvery = 150;

// An upload is in one of these until it is stored, cancelled or skipped.
const [waiting, sending, taken, failed] = [new Set(), new Set(), new Set(), new Set()];
const newTally = () => ({ files: 0, bytes: 0, stored: 0, storedBytes: 0, cancelled: 0, skipped: 0 });
let tally = newTally();
// owner is the sign-in whose uploads these are. halted says that the node has stopped answering.
let owner, halted = false, showing;

const unfinished = () => [...sending, ...taken, ...failed, ...waiting];

function put(upload, set) {
  for (const other of [waiting, sending, taken, failed]) other.delete(upload);
  set?.add(upload);
}

function drop(upload, why) {
  put(upload);
  discard(upload, owner.token);
  upload.tally[why]++;
  upload.tally.bytes -= upload.file.size;
}

// replace requires the revision that the user was told of. A key that may not read was told of none.
function replace(upload) {
  upload.condition = { revision: upload.present.revision };
  put(upload, waiting);
}

// meet deals with a name that turns out to be taken. What was chosen for all is done only once for each.
async function meet(upload) {
  if (upload.at.name.endsWith('/')) return finish(upload);
  const first = !upload.present;
  upload.present = await presentAt(upload.at);
  if (!upload.present) {
    upload.condition = { absent: true };
    put(upload, waiting);
  } else if (first && upload.batch.choice) upload.batch.choice(upload);
  else put(upload, taken);
}

function finish(upload) {
  put(upload);
  upload.tally.stored++;
  upload.tally.storedBytes += upload.file.size;
  changed(upload.at.bucket, upload.at.name);
}

async function run(upload) {
  const { signal } = upload.stop = new AbortController();
  put(upload, sending);
  try {
    await send(upload, signal, (bytes) => {
      upload.sent = bytes;
      show();
    }).then(() => finish(upload), (error) => {
      if (error.status !== 412 || signal.aborted) throw error;
      return meet(upload);
    });
  } catch (error) {
    upload.error = error;
    if (signal.reason === 'cancelled' || upload.tally !== tally) {
      drop(upload, 'cancelled');
      // Its last byte may just have left.
      changed(upload.at.bucket);
    } else if (signal.aborted || error.status === 401) put(upload, waiting);
    else {
      halted ||= Boolean(error.inDoubt);
      put(upload, failed);
    }
  }
  upload.final = false;
  proceed();
}

function proceed() {
  for (const upload of waiting) {
    if (sending.size >= atOnce || halted || !session()) break;
    run(upload);
  }
  show();
}

function cancel(upload) {
  if (sending.has(upload)) upload.stop.abort('cancelled');
  else drop(upload, 'cancelled');
}

const skip = (upload) => drop(upload, 'skipped');

function retry(upload) {
  halted = false;
  put(upload, waiting);
}

function forAll(choice) {
  for (const upload of [...taken]) {
    upload.batch.choice = choice;
    choice(upload);
  }
}

function clear() {
  unfinished().forEach(cancel);
  [tally, halted] = [newTally(), false];
}

const thenProceed = (action) => (upload) => {
  action(upload);
  proceed();
};

const actions = Object.fromEntries(Object.entries({
  cancel, skip, replace, retry, clear,
  cancelAll: () => unfinished().forEach(cancel),
  retryAll: () => {
    halted = false;
    [...failed].forEach(retry);
  },
  replaceAll: () => forAll(replace),
  skipAll: () => forAll(skip),
}).map(([name, action]) => [name, thenProceed(action)]));

function show() {
  showing ??= setTimeout(() => {
    showing = null;
    showQueue({ waiting, sending, taken, failed, tally, halted, signedOut: !session() }, actions);
  }, showEvery);
}

// enqueue takes files, each with its path below the folder. A path that ends with a slash is an empty folder's.
export function enqueue(bucket, folder, files) {
  if (!unfinished().length) clear();
  const batch = {};
  owner = session();
  for (const { path, file } of files) {
    waiting.add({ at: { bucket, name: folder + path }, file, batch, tally, condition: { absent: true }, sent: 0 });
    tally.files++;
    tally.bytes += file.size;
  }
  halted = false;
  proceed();
}

function giveUp(why) {
  const left = unfinished().length;
  actions.clear();
  if (left) notify(`${counted(left, 'upload')} ${left === 1 ? 'was' : 'were'} cancelled, because ${why}.`);
}

addEventListener('signedout', ({ detail: reason }) => {
  if (!reason || !unfinished().length) return giveUp('you signed out');
  for (const upload of sending) upload.stop.abort('signed out');
  show();
});
addEventListener('signedin', () => {
  if (owner && owner.access_key !== session().access_key) giveUp('another key has signed in');
  else if (owner) owner = session();
  proceed();
});
addEventListener('online', () => halted && actions.retryAll());
addEventListener('beforeunload', (event) => (sending.size || waiting.size || taken.size) && event.preventDefault());
addEventListener('pagehide', () => unfinished().forEach((upload) => upload.final || discard(upload, owner.token)));
