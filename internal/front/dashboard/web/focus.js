// Keeps the keyboard's place while the page is drawn anew.

const controls = 'a, button, input, select, textarea, summary';

const identity = (e) => `${e.tagName} ${e.ariaLabel || e.dataset.node || e.name || e.getAttribute('href') || e.textContent}`;

// markFocus returns the function that gives the focus back to the control which has it now, or to
// the one that has taken its place. That reports whether there is one.
export function markFocus(scope) {
  const active = document.activeElement;
  if (!scope.contains(active) || !active.matches(controls)) return () => false;
  const wanted = identity(active);
  const alike = () => [...scope.querySelectorAll(controls)].filter((other) => identity(other) === wanted);
  const nth = alike().indexOf(active);
  return () => {
    const heir = active.isConnected ? active : alike()[nth];
    heir?.focus({ preventScroll: true });
    return !!heir;
  };
}

// A control that is replaced between the press and the release of a click never hears of it.
let pressed = null;
const postponed = new Map();
addEventListener('pointerdown', (event) => { pressed = event.target; }, true);
for (const end of ['pointerup', 'pointercancel', 'contextmenu']) {
  addEventListener(end, () => setTimeout(() => {
    pressed = null;
    for (const [element, children] of postponed) replace(element, children);
  }), true);
}

// replace is replaceChildren that keeps the focus, a click in progress, and how far lists are scrolled.
export function replace(element, children) {
  if (element.contains(pressed)) return void postponed.set(element, children);
  postponed.delete(element);
  const old = element.childNodes;
  if (children.length === old.length && children.every((node, i) => node.isEqualNode(old[i]))) return;
  const lists = () => [...element.querySelectorAll('ul, ol')];
  const [refocus, scrolled] = [markFocus(element), lists().map((list) => list.scrollTop)];
  element.replaceChildren(...children);
  lists().forEach((list, i) => { list.scrollTop = scrolled[i] ?? 0; });
  refocus();
}
