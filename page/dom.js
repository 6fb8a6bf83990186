// Every text enters the page as a text node or an attribute's value, never as markup.

const svgTags = new Set(['svg', 'rect', 'line', 'path', 'text', 'title']);

/** An element. Children may be nested in arrays; null, undefined and false are left out. */
export function h(tag, attributes, ...children) {
  const element = svgTags.has(tag)
    ? document.createElementNS('http://www.w3.org/2000/svg', tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

/** Changes only what differs, so that a selection, the focus and a tooltip survive an update. */
export function patch(parent, children) {
  const wanted = present(children);
  wanted.forEach((next, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(next);
    else if (old.nodeName !== next.nodeName) old.replaceWith(next);
    else if (old.isEqualNode(next)) return;
    else if (old instanceof Text) old.data = next.data;
    else {
      for (const name of old.getAttributeNames()) {
        if (!next.hasAttribute(name)) old.removeAttribute(name);
      }
      for (const { name, value } of next.attributes) old.setAttribute(name, value);
      patch(old, [...next.childNodes]);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function present(children) {
  return children.flat(Infinity).filter((child) => (child ?? false) !== false);
}
