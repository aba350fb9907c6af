// One bucket's page: its use, its settings, and what follows from them.

import { get, link } from './api.js';
import { badge, button, card, facts, fill, h, meter, nameOf, note, subheading, update } from './dom.js';
import { feedCards } from './feeds.js';
import { mountsCard } from './mounts.js';
import { editPolicy } from './policies.js';
import { settingsCards } from './settings.js';
import { number, percent, size, survival } from './words.js';

export function quotaUse({ name, policy: { quota } }, used) {
  if (!quota) return size(used);
  return [`${size(used)} of ${size(quota)} (${percent(used / quota)})`, meter(Math.min(1, used / quota), `Quota of ${name}`, used > 0.9 * quota ? 'bad' : '')];
}

// useCard returns the card, and the function that gives it the ring's status. Without that it has to count.
function useCard(bucket, isAdmin) {
  const [present, counts] = [h('div', { id: 'use' }), h('div', { id: 'counts' })];
  async function count() {
    const { objects, size: bytes, history_size: kept } = await get('usage', { bucket: bucket.name });
    if (!isAdmin) update(present, facts([['Stored', quotaUse(bucket, bytes + kept)], ['Objects', number(objects)]]));
    fill(counts, facts([['Present revisions', size(bytes)], ['Earlier revisions', size(kept)]]));
  }
  const counter = button(isAdmin ? 'Count revisions' : 'Count', count, { class: 'quiet' });
  const quotaNote = bucket.filesystem
    ? 'Files in the trash count towards the quota until they are freed.'
    : 'Kept revisions count towards the quota, also those of deleted objects. To free them, lower “Earlier revisions to keep”.';
  if (!isAdmin) update(present, note('Counting takes as long as listing all the objects.'));
  return [card(null, h('div', { class: 'heading' }, h('h2', {}, 'Use'), !(isAdmin && bucket.filesystem) && counter), present, counts, bucket.policy.quota > 0 && note(quotaNote)), (status) => {
    const now = status.buckets.find(({ name }) => name === bucket.name);
    update(present, !now ? note('The bucket has been deleted.') : facts([
      ['Stored', quotaUse(bucket, now.size)], ['Objects', !bucket.filesystem && number(now.objects)],
      ['Room for', now.room !== undefined && `${size(now.room)} more`], ['Safety', badge(...survival(now.survives))],
    ]));
  }];
}

function accessCard({ name, created, has_policy: hasPolicy, website }, reloading) {
  const edit = reloading(() => editPolicy(name, { bucket: name, created }));
  return card(null,
    h('div', { class: 'heading' }, h('h2', {}, 'Access policy'), button('Edit', edit, { class: 'quiet', 'aria-label': 'Edit Access policy' })),
    hasPolicy ? h('p', {}, 'The bucket has one.') : note('It has none, so the rights and policies of the keys decide.'),
    website && note('An S3 client has made it a static site', website.redirect_to ? ` that leads to ${website.redirect_to}.` : ` with the index ${website.index}.`));
}

export async function bucketPage({ view: { key }, query, watch, reloading }) {
  const bucket = await get('settings', { bucket: query.get('bucket') });
  const mayEdit = /admin/.test(key.rights[bucket.name]);
  const [use, drawUse] = useCard(bucket, key.admin);
  const [feeds, drawFeeds] = mayEdit && !bucket.filesystem ? feedCards(bucket, key, reloading) : [];
  if (key.admin) {
    watch(2000, async () => {
      const status = await get('status');
      drawUse(status);
      drawFeeds?.(status);
    });
  }
  return [
    subheading('Buckets', link('buckets'), nameOf(bucket.name), h('a', { class: 'button plain', href: link('objects', { bucket: bucket.name }) }, 'Open its objects')),
    bucket.filesystem && mountsCard(bucket, mayEdit),
    h('div', { class: 'cards wide' }, use, settingsCards(bucket, mayEdit, reloading), mayEdit && accessCard(bucket, reloading), feeds),
  ];
}
