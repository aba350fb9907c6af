// Says when the page is out of date, and where to turn when its own node has fallen silent.

import { get, lastHeard, poll, session } from './api.js';
import { h, nameOf, sentence, update } from './dom.js';
import { byName, keepCaseOf } from './words.js';

// The pause and the patience together keep the news of a hung node within five seconds.
const [pause, patience] = [1000, 3000];
const offeredNodes = 8;

const banner = document.getElementById('offline');
let pulse = null, silent = false, failure = null;

export const isSilent = () => silent;
export const isOutOfDate = () => silent || !!failure;
export const ownNode = () => pulse?.node;

export const isLoopback = (address) => /^(\w+:\/\/)?(127\.|\[::1\]|localhost(:|$))/.test(address);

function silence() {
  // A port on another machine's loopback would lead the browser to its own machine.
  const offered = byName(pulse?.peers ?? []).filter(({ origin }) => origin && (!isLoopback(origin) || isLoopback(location.host))).slice(0, offeredNodes);
  return [
    pulse ? nameOf(pulse.node) : 'This node', ' does not answer. What you see is out of date.',
    offered.length > 0 && [' Sign in at another node:', offered.map(({ name, origin }) => [' ', h('a', { href: `${origin}/_/${location.hash}` }, nameOf(name))])],
  ];
}

function draw() {
  banner.hidden = !silent && !failure;
  update(banner, silent ? silence() : failure && `${sentence(failure.message)} What you see is out of date.`);
  // A dialog that waits for its answer covers the banner, and cannot be left.
  for (const place of document.querySelectorAll('dialog .silence')) update(place, silent && h('p', { class: 'problem' }, silence()));
}

// showFailure takes the reason why the page's figures could not be renewed, or null.
export function showFailure(error) {
  failure = error;
  draw();
}

async function takePulse() {
  // On a slow link other answers may come first, and they show life as well.
  const asked = performance.now();
  const timer = setInterval(() => {
    silent = performance.now() - Math.max(asked, lastHeard()) > patience || (silent && lastHeard() < asked);
    draw();
  }, 100);
  try {
    pulse = await get('pulse');
    keepCaseOf([pulse.node, ...pulse.peers.map((peer) => peer.name)]);
  } finally {
    clearInterval(timer);
  }
}

let listening = null;

// listen takes the node's pulse for as long as the tab is signed in.
export function listen() {
  if (session() && !listening) {
    poll((listening = new AbortController()).signal, pause, takePulse, (error) => {
      silent = !!error;
      draw();
    });
  } else if (!session()) {
    listening?.abort();
    [listening, silent] = [null, false];
  }
  showFailure(null);
}
