// A bucket's replication and notifications, and how far behind they are.

import { change, get, link } from './api.js';
import { ask, badge, button, card, checkbox, confirmed, facts, field, h, input, nameOf, note, rowButton, select, sentence, textarea, update } from './dom.js';
import { counted, duration, size } from './words.js';

// lag is a feed's state in a badge, and the details.
export function lag({ replica, pending, bytes, lag_ns: waited, partial, dropped, problem }) {
  const state = pending ? badge(problem ? 'bad' : 'warn', `${duration(Math.max(waited, 1e9))} behind`) : partial ? badge('busy', 'Counting') : badge('good', 'Up to date');
  return [state, [
    pending > 0 && `${partial ? 'At least ' : ''}${counted(pending, replica ? 'object' : 'event')} waiting${bytes ? `, ${size(bytes)}` : ''}.`,
    dropped > 0 && `${counted(dropped, replica ? 'object' : 'event')} given up, which the Audit page lists.`, problem && sentence(problem),
  ].filter(Boolean).join(' ')];
}

async function targetChoices(isWebhook) {
  const targets = (await get('targets')).filter(({ webhook }) => webhook === isWebhook);
  if (!targets.length) throw new Error(`the ring knows of no ${isWebhook ? 'webhook' : 'other store'} yet: add one on the Buckets page first`);
  return targets.map(({ name, url }) => [name, `${name} (${url})`]);
}

const save = ({ name, created }, route, from, to) => change('PUT', route, { bucket: name, created }, { from: from ?? null, to });

async function editReplication(bucket, isAdmin) {
  const present = bucket.replication;
  const rules = present?.rules ?? [{ prefix: '', deletes: true }];
  const [prefixes, deletes] = [rules.map((rule) => rule.prefix).join('\n'), rules.every((rule) => rule.deletes)];
  // An S3 client can set rules that this form cannot show. They stay as they are unless their fields are changed.
  function rulesOf(values) {
    const typed = values.prefixes.replaceAll('\r\n', '\n'), lines = typed.split('\n').filter(Boolean);
    if (typed !== prefixes) return (lines.length ? lines : ['']).map((prefix) => ({ prefix, deletes: !!values.deletes }));
    return deletes === !!values.deletes ? rules : rules.map((rule) => ({ ...rule, deletes: !deletes }));
  }
  const saved = await ask(`Replication of ${bucket.name}`, [
    field('To the store', select('target', isAdmin ? await targetChoices(false) : [[present.target, present.target]], present?.target)),
    field('To its bucket', input('replica', { required: true, value: present?.bucket, readonly: !isAdmin }), 'It must exist there. Objects of the same names in it are replaced.'),
    field('Only these prefixes', textarea('prefixes', prefixes, { rows: 2, placeholder: 'All objects' }), 'One on each line.'),
    checkbox('deletes', 'Delete there what is deleted here', { checked: deletes }),
    present && checkbox('again', 'Compare every object anew, and send what differs'),
  ], {
    action: 'Save',
    submit: (values) => save(bucket, 'replication', present, { target: values.target, bucket: values.replica.trim(), rules: rulesOf(values), again: !!values.again }),
  });
  if (saved) confirmed(`The replication of ${bucket.name} is saved.`);
}

async function endReplication(bucket) {
  const ended = await ask(`End the replication of ${bucket.name}?`, h('p', {}, 'The replica keeps what it has. Changes that are still waiting are not sent.'), {
    action: 'End it', tone: 'danger', submit: () => save(bucket, 'replication', bucket.replication, null),
  });
  if (ended) confirmed(`The replication of ${bucket.name} has ended.`);
}

const families = { 's3:ObjectCreated:*': 'Writes', 's3:ObjectRemoved:*': 'Deletions', 's3:LifecycleExpiration:*': 'Expiries', 's3:ObjectTagging:*': 'Changes of tags' };

async function addNotification(bucket) {
  const present = bucket.notifications ?? [];
  const added = await ask(`Notify a webhook of ${bucket.name}`, [
    field('Webhook', select('target', await targetChoices(true))),
    Object.entries(families).map(([event, label], i) => checkbox(event, label, { checked: i < 3 })),
    h('div', { class: 'row' }, field('Names begin with', input('prefix')), field('Names end with', input('suffix'))),
  ], {
    action: 'Add',
    submit: ({ target, prefix, suffix, ...ticked }) => {
      const events = Object.keys(ticked);
      if (!events.length) throw new Error('choose at least one kind of event');
      let id = target;
      for (let n = 2; present.some((other) => other.id === id); n++) id = `${target}-${n}`;
      return save(bucket, 'notifications', bucket.notifications, [...present, { id, target, events, prefix, suffix }]);
    },
  });
  if (added) confirmed('The notification is added.');
}

async function removeNotification(bucket, gone) {
  const removed = await ask(`Stop notifying ${gone.target}?`, h('p', {}, 'It gets no more events by this rule.'), {
    action: 'Stop', tone: 'danger', submit: () => save(bucket, 'notifications', bucket.notifications, bucket.notifications.filter((other) => other !== gone)),
  });
  if (removed) confirmed('The notification is removed.');
}

// feedCards returns the two cards, and the function that gives them the ring's status.
export function feedCards(bucket, key, reloading) {
  const { replication, notifications = [] } = bucket;
  const places = [];
  function place(target, isReplica) {
    places.push({ target, isReplica, element: h('div', { class: 'lag' }) });
    return places.at(-1).element;
  }
  const tool = (text, subject, action, tone) => rowButton(text, subject, reloading(action), tone);
  const titled = (title, tools, ...content) => card(null, h('div', { class: 'heading' }, h('h2', {}, title), h('div', { class: 'tools' }, tools)), content);
  const cards = [
    titled('Replication', [
      (key.admin || !!replication) && tool(replication ? 'Edit' : 'Set up', 'Replication', () => editReplication(bucket, key.admin)),
      replication && tool('End', 'Replication', () => endReplication(bucket), 'danger'),
    ], !replication ? note('No other store gets a copy.') : [facts([
      ['To', nameOf(`${replication.target}:${replication.bucket}`)],
      ...replication.rules.map((rule) => [rule.prefix ? nameOf(rule.prefix) : 'All objects', rule.disabled ? 'Disabled' : rule.deletes ? 'With deletions' : 'Without deletions']),
    ]), place(replication.target, true)]),
    titled('Notifications', key.admin && tool('Add', 'a notification', () => addNotification(bucket)),
      !notifications.length ? note('No webhook hears of changes.') : h('ul', { class: 'list' }, notifications.map((one) => h('li', {},
        h('div', {}, nameOf(one.target), h('small', {}, one.events.map((event) => families[event] ?? event).join(', '), (one.prefix || one.suffix) && ` of ${one.prefix ?? ''}*${one.suffix ?? ''}`), place(one.target, false)),
        tool('Remove', one.id, () => removeNotification(bucket, one), 'danger'))))),
  ];
  return [cards, ({ feeds }) => {
    for (const { target, isReplica, element } of places) {
      const feed = feeds.find((one) => one.bucket === bucket.name && one.target === target && !!one.replica === isReplica);
      const [state, details] = feed ? lag(feed) : [];
      update(element, state, details && h('small', {}, details));
    }
  }];
}

// feedList has every bucket's feeds, those that are behind first.
export const feedList = (feeds) => h('ul', { class: 'list' }, feeds.toSorted((a, b) => b.lag_ns - a.lag_ns).map((feed) => {
  const [state, details] = lag(feed);
  const to = feed.replica ? [' to ', nameOf(`${feed.target}:${feed.replica}`)] : [' notifies ', nameOf(feed.target)];
  return h('li', {}, h('div', {}, h('a', { href: link('buckets', { bucket: feed.bucket }) }, feed.bucket), to, h('small', {}, details)), state);
}));
