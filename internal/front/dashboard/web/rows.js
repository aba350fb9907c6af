// Changes a list of elements in place, so that its scroll position and the keyboard's focus stay.

// arrange makes the elements the parent's children. If the one with the focus goes, the one that
// takes its place gets that.
export function arrange(parent, elements) {
  const [focused, wanted] = [document.activeElement, new Set(elements)];
  const place = [...parent.children].findIndex((child) => child.contains(focused));
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const element of elements) {
    if (element === next) next = next.nextElementSibling;
    else parent.insertBefore(element, next);
  }
  if (place < 0 || document.activeElement === focused && focused.checkVisibility()) return;
  const heir = elements[Math.min(place, elements.length - 1)];
  const candidates = [focused, ...heir?.querySelectorAll('a, button') ?? [], parent.closest('[tabindex]')];
  candidates.find((candidate) => candidate?.isConnected && candidate.checkVisibility())?.focus({ preventScroll: true });
}
