// Fetches the entries of a folder or a search, in steps, and keeps them up to date.

import { get } from './api.js';

const pageEntries = 200, maxAsked = 1000, maxFresh = 5;
// A list is renewed at most this often, and spends at most a quarter of its time on that.
const leastRest = 300, restFactor = 3;

const hex = (text) => [...new TextEncoder().encode(text)].map((byte) => byte.toString(16).padStart(2, '0')).join('');

// firstAfter finds the first entries whose ranks follow a rank. Each step gives the first among its own names.
async function firstAfter(query, after, limit, signal, stepped) {
  let [best, scanned] = [[], 0];
  for (let start = ''; start != null;) {
    const step = await get('find', { ...query, after, limit, start });
    signal.throwIfAborted();
    best = [...best, ...step.entries].sort((a, b) => (a.rank < b.rank ? -1 : 1)).slice(0, limit);
    start = query.order === 'name' && best.length === limit ? null : step.next;
    if (start) stepped(best, scanned += step.scanned);
  }
  return best;
}

// ownFolders stands in for a listing that is refused, with the prefixes further down in which the key has rights.
async function ownFolders({ bucket, prefix, match }, error) {
  const folders = error.status === 403 && !match ? await get('folders', { bucket }).catch(() => []) : [];
  const entries = folders.filter((name) => name.startsWith(prefix) && name !== prefix).map((name) => ({ name, prefix: true }));
  if (!entries.length) throw error;
  return entries;
}

async function entryNamed(bucket, name) {
  const { entries } = await get('find', { bucket, prefix: name.replace(/\/$/, ''), start: hex(name), limit: 1 });
  return entries.filter((entry) => entry.name === name).map((entry) => ({ ...entry, fresh: true }));
}

// listing calls show with { entries, more } and, while it looks, with busy and the number scanned.
// After a failure it adds the error to what it had.
export function listing(show) {
  let query, state, wanted, loading, renewing, stale;
  // fresh has the latest names that this tab has written. They are shown even where they sort beyond the list's end.
  let fresh = [];

  async function fetchAll(entries, signal, stepped) {
    for (;;) {
      const limit = Math.min(maxAsked, wanted - entries.length + 1);
      const page = await firstAfter(query, entries.at(-1)?.rank, limit, signal, stepped);
      entries = [...entries, ...page];
      if (page.length < limit || entries.length > wanted) return entries;
    }
  }

  async function load(earlier, stepped = () => {}) {
    loading?.abort();
    const { signal } = loading = new AbortController();
    try {
      const found = await fetchAll(earlier, signal, stepped).catch((error) => ownFolders(query, error));
      const [entries, more] = [found.slice(0, wanted), found.length > wanted];
      const missing = fresh.filter((name) => (more || query.match || !name.startsWith(query.prefix)) && !entries.some((entry) => entry.name === name));
      const pinned = await Promise.all(missing.map((name) => entryNamed(query.bucket, name).catch(() => [])));
      if (!signal.aborted) show(state = { entries: [...pinned.flat(), ...entries], more });
    } catch (error) {
      if (!signal.aborted) show(state = { ...state, busy: false, error });
    }
  }

  async function renew() {
    stale = true;
    if (renewing) return;
    for (renewing = true; stale;) {
      // A load that the user waits for is not cut short.
      while (state.busy) await new Promise((resolve) => setTimeout(resolve, leastRest));
      const began = performance.now();
      stale = false;
      await load([]);
      await new Promise((resolve) => setTimeout(resolve, Math.max(leastRest, restFactor * (performance.now() - began))));
    }
    renewing = false;
  }

  return {
    open(next) {
      [query, wanted, fresh] = [next, pageEntries, []];
      show(state = { entries: state?.entries ?? [], busy: true });
      return load([], (best, scanned) => show(state = { entries: query.order === 'name' ? best.slice(0, wanted) : state.entries, busy: true, scanned }));
    },
    more() {
      const earlier = state.entries.filter((entry) => !entry.fresh);
      wanted = earlier.length + pageEntries;
      show(state = { ...state, busy: true, extending: true });
      return load(earlier, (_, scanned) => show(state = { ...state, scanned }));
    },
    renew(name) {
      if (name) fresh = [name, ...fresh.filter((other) => other !== name)].slice(0, maxFresh);
      return renew();
    },
    close() {
      [stale, state] = [false, { ...state, busy: false }];
      loading?.abort();
    },
  };
}
