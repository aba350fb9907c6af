// Signs in, and shows the page that the address names. Any site can link to an
// address, so none changes anything in the ring.

import { changes, get, keepSession, link, poll, session, signIn, signOut } from './api.js';
import { audit } from './audit.js';
import { listen, showFailure } from './banner.js';
import { buckets } from './buckets.js';
import { ask, button, card, field, fill, form, h, heading, input, nameOf, note, notify, problem, update } from './dom.js';
import { markFocus } from './focus.js';
import { keys } from './keys.js';
import { nodes } from './nodes.js';
import { objects } from './objects.js';
import { overview } from './overview.js';
import { upkeep } from './upkeep.js';
import { keepCaseOf } from './words.js';

const pages = [
  { path: '', title: 'Overview', show: overview },
  { path: 'objects', title: 'Objects', show: objects },
  { path: 'buckets', title: 'Buckets', show: buckets },
  { path: 'keys', title: 'Keys', show: keys, admin: true },
  { path: 'nodes', title: 'Nodes', show: nodes, admin: true, formerPath: 'invitations' },
  { path: 'upkeep', title: 'Upkeep', show: upkeep, admin: true },
  { path: 'audit', title: 'Audit', show: audit, admin: true },
];
const [main, nav, account, theme] = ['main', 'header nav', '#account', '#theme'].map((selector) => document.querySelector(selector));
const themeItem = 'ringstore.theme.1';
let shown = new AbortController();

function showSignIn(reason) {
  const submit = async (values) => {
    keepSession(await signIn({ access_key: values.access_key.trim(), secret_key: values.secret_key.trim() }));
    await show();
  };
  document.title = 'Sign in · Ringstore';
  main.ariaBusy = null;
  fill(nav);
  fill(account);
  fill(main, h('div', { class: 'sign-in' }, card(null, h('h1', {}, 'Sign in'), reason && problem(reason),
    form(submit, [
      field('Access key', input('access_key', { required: true, autocomplete: 'username' })),
      field('Secret', input('secret_key', { required: true, type: 'password', autocomplete: 'current-password' })),
      !isSecureContext && note('This connection is not encrypted, so the network can read the secret.'),
    ], h('button', { class: 'primary' }, 'Sign in')),
    note('Or run ', h('code', {}, 'ringstore dashboard'), ' for a link that signs in.'))));
  main.querySelector('input').focus();
}

// useLink asks before it changes keys, since another page may have sent the user here.
async function useLink(token) {
  history.replaceState(null, '', '#/');
  const [old, next] = [session(), await signIn({ link: token })];
  const question = h('p', {}, 'This link signs in as ', nameOf(next.name), ', and you are signed in as ', nameOf(old?.name), '.');
  if (!old || old.access_key === next.access_key || await ask('Change keys?', question, { action: 'Change' })) keepSession(next);
}

// watcher polls for a page. Figures that could not be renewed must not pass for the present.
function watcher(signal) {
  const failures = new Map();
  return (pause, step) => poll(signal, pause, step, (error) => {
    failures.set(step, error);
    showFailure([...failures.values()].find(Boolean));
  });
}

// reloading shows the page anew after an action that sent a change. Even one that failed
// may have changed something, or have been refused because the page is out of date.
const reloading = (action) => async () => {
  const before = changes();
  await action();
  if (changes() !== before) await refresh();
};

// refresh shows the page anew, and leaves the keyboard where it is.
const refresh = () => show(null, true);

async function showPage(signal, isRefresh) {
  const [, path, search] = location.hash.match(/^#?\/?([^?]*)\??(.*)/);
  const among = (choices) => choices.find((candidate) => [candidate.path, candidate.formerPath].includes(path)) ?? pages[0];
  let page = among(pages), content;
  main.ariaBusy = 'true';
  try {
    const view = await get('view');
    if (signal.aborted) return;
    keepCaseOf(Object.keys(view.key.rights));
    const allowed = pages.filter((other) => view.key.admin || !other.admin);
    page = among(allowed);
    if (nav.children.length !== allowed.length) fill(nav, allowed.map((other) => h('a', { href: link(other.path) }, other.title)));
    markPresent(page);
    content = await page.show({ view, query: new URLSearchParams(search), watch: watcher(signal), reloading, refresh });
  } catch (error) {
    content = [heading(page.title), card(null, problem(error), button('Try again', () => show()))];
  }
  if (signal.aborted) return;
  markPresent(page);
  // A list of choices that leads to another address keeps the keyboard too.
  const refocus = markFocus(main), keeps = isRefresh || document.activeElement?.matches('.tools select');
  fill(main, content);
  main.ariaBusy = null;
  if (keeps) refocus();
  if (!keeps || document.activeElement === document.body) main.focus({ preventScroll: true });
}

function markPresent(page) {
  document.title = `${page.title} · Ringstore`;
  for (const entry of nav.children) entry.ariaCurrent = entry.hash === link(page.path) ? 'page' : null;
}

async function show(reason, isRefresh = false) {
  shown.abort();
  const { signal } = shown = new AbortController();
  const token = location.hash.match(/^#sign-in=(.+)/)?.[1];
  if (token) await useLink(token).catch((error) => { reason = error; });
  listen();
  if (!session()) return showSignIn(reason);
  if (reason) notify(problem(reason));
  update(account, nameOf(session().name), button('Sign out', () => signOut(), { class: 'quiet' }));
  await showPage(signal, isRefresh);
}

// setTheme takes "light" or "dark", or null to follow the system.
function setTheme(choice) {
  document.documentElement.style.colorScheme = choice ?? '';
  const dark = choice ? choice === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
  theme.textContent = dark ? 'Light' : 'Dark';
  theme.ariaLabel = `${theme.textContent} theme`;
}

theme.addEventListener('click', () => {
  localStorage.setItem(themeItem, theme.textContent.toLowerCase());
  setTheme(localStorage.getItem(themeItem));
});
addEventListener('hashchange', () => show().then(() => scrollTo(0, 0)));
addEventListener('signedout', (event) => {
  for (const dialog of document.querySelectorAll('dialog:not([data-lasting])')) dialog.close();
  show(event.detail);
});
setTheme(localStorage.getItem(themeItem));
show();
