// Finds where an object's record and chunks are, and whether it can be read.

import { get } from './api.js';
import { isOutOfDate } from './banner.js';
import { badge, field, form, h, input, nameOf, note, problem, sentence, update } from './dom.js';
import { byName, counted, number, size } from './words.js';

const typingPause = 250;
// An inspection reads data, so it is repeated only when something has changed, or it has grown old.
const inspectionLife = 15_000;
// Without news of the ring for this long, a holder may have failed unseen.
const newsLife = 9000;

const isReadable = (seen) => !!seen && !seen.absent && !seen.problem && seen.read === seen.size;

function cloneState({ reached, revision }, clones, seen) {
  const newest = clones.map((clone) => clone.revision ?? '').sort().at(-1);
  if (!reached) return badge('bad', 'No answer');
  if (!newest) return badge('', 'Has no record');
  if (revision !== newest) return badge('warn', 'Differs');
  return isReadable(seen) && seen.revision === revision ? badge('good', 'Has it') : badge('', 'Has the record');
}

function verdict(seen) {
  if (!seen) return note('Reading it…');
  if (seen.absent) return h('p', {}, badge('', 'No such object'));
  if (seen.problem) return h('p', {}, badge('bad', 'Cannot be read'), ` ${sentence(seen.problem)}`);
  if (isReadable(seen)) return h('p', {}, badge('good', 'Can be read'), ` It has ${size(seen.size)}, and was read just now.`);
  return h('p', {}, badge('busy', 'Its start can be read'), ` The first ${size(seen.read)} of ${size(seen.size)} were read just now.`);
}

// holdings adds up, for each node, the pieces that it should have and those that it has.
function holdings(chunks) {
  const pieces = Object.groupBy(chunks.flatMap((chunk) => chunk.pieces), (piece) => piece.node);
  return byName(Object.entries(pieces).map(([name, its]) => ({ name, its }))).map(({ name, its }) => {
    const held = its.filter((piece) => piece.held);
    const text = `${number(held.length)} of ${counted(its.length, its.some((piece) => piece.shard) ? 'shard' : 'clone')}`;
    return h('li', {}, nameOf(name), its.every((piece) => !piece.reached) ? badge('bad', 'No answer') : badge(held.length < its.length ? 'warn' : '', text));
  });
}

const chunkLine = ({ offset, enough, pieces }) => h('li', {},
  h('span', { class: 'name' }, `At ${size(offset)}: `, pieces.map(({ node, reached, held, shard }) =>
    `${node}${!reached ? ' (no answer)' : !held ? ' (missing)' : shard ? ` (shard ${shard})` : ''}`).join(', ')), !enough && badge('bad', 'Too few'));

function describeChunks({ chunks, more, absent, problem: unreadable }, hasRecord) {
  if (!chunks.length) return !absent && !unreadable && note(hasRecord ? 'Its data is small enough to lie in the record.' : 'It is a file, whose data is spread over the ring in slices.');
  return [h('h3', {}, more ? `Its first ${chunks.length} chunks` : `Its ${counted(chunks.length, 'chunk')}`), h('ul', { class: 'clones' }, holdings(chunks))];
}

// keyFinder returns its element, and the function that tells it of the ring's present state. It
// calls onFound with the bucket and the clones that the picture is to show.
export function keyFinder({ key }, query, watch, colourOf, onFound) {
  if (!Object.keys(key.rights).length) return [null, () => {}];
  const typed = input('name', { value: query.has('name') && `${query.get('bucket')}/${query.get('name')}`, placeholder: 'BUCKET/KEY' });
  const [top, record, chunks, each] = [h('div'), h('div', { class: 'part' }), h('div', { class: 'part' }), h('ul', { class: 'clones' })];
  const details = h('details', { hidden: true }, h('summary', {}, 'Each chunk'), each);
  // The search is what is known of one name. A newer one takes its place, whatever it is waiting for.
  let search = {}, ringState = '', heard = performance.now(), timer;

  function draw() {
    const isStale = isOutOfDate() || performance.now() - heard > newsLife;
    const { at, located, error } = search, seen = isStale ? null : search.seen, clones = (!error && located?.clones) || [];
    update(top, !at ? note('Type an object’s bucket and name, such as photos/cat.jpg, to see where it is.') : error ? problem(error)
      : isStale ? note('Whether it can be read is not known now.') : verdict(seen));
    update(record, clones.length > 0 && [h('h3', {}, 'Its record'), h('ol', { class: 'clones', id: 'record' }, clones.map((clone, i) =>
      h('li', {}, h('span', { class: 'number', '--colour': colourOf(clone.node) }, i + 1), nameOf(clone.node), cloneState(clone, clones, seen)))),
    h('p', { class: 'note code' }, `ID ${located.id}`)]);
    update(chunks, seen && !error && describeChunks(seen, clones.length > 0));
    details.hidden = !!error || !seen?.chunks.length;
    update(each, seen?.chunks.map(chunkLine));
  }

  async function look(own) {
    if (!own.at || own.busy) return;
    own.busy = true;
    try {
      // A file system's files have no record under their paths.
      own.located = await get('lookup', own.at).catch((error) => (error.status === 409 ? null : Promise.reject(error)));
      if (own !== search) return;
      await onFound({ bucket: own.at.bucket, clones: own.located?.clones ?? [] });
      const askedIn = ringState, basis = JSON.stringify(own.located?.clones);
      if (basis !== own.basis) own.seen = null;
      own.error = null;
      draw();
      if (!own.seen || performance.now() - own.seenAt > inspectionLife) {
        // What an earlier read has shown does not stand while this one hangs.
        const doubt = setTimeout(() => { own.seen = null; }, 3000);
        const seen = await get('inspection', own.at).finally(() => clearTimeout(doubt));
        if (!askedIn || askedIn === ringState) Object.assign(own, { seen, seenAt: performance.now(), basis });
      }
    } catch (error) {
      Object.assign(own, { error, seen: null });
    } finally {
      own.busy = false;
    }
    draw();
  }

  function begin() {
    clearTimeout(timer);
    const [, bucket, name] = typed.value.match(/^\s*(?:s3:\/\/|ring:|\/)?([^/]+)\/(.+)/s) ?? [];
    search = { at: name && { bucket, name } };
    onFound({ bucket: null, clones: [] });
    draw();
    look(search);
  }

  const element = form(begin, field('Find a key', typed));
  element.addEventListener('input', () => {
    clearTimeout(timer);
    timer = setTimeout(begin, typingPause);
  });
  watch(500, async () => draw());
  queueMicrotask(begin);
  return [[element, h('div', { id: 'clones' }, h('div', { 'aria-live': 'polite' }, top), record, chunks, details)], (state) => {
    if (ringState && state !== ringState) search.seen = null;
    [ringState, heard] = [state, performance.now()];
    look(search);
  }];
}
