const EDGE_BYTES = [0x00, 0x01, 0x02, 0x23, 0x2b, 0x2f, 0x30, 0x7f, 0x80, 0x81, 0x82, 0xc0, 0xed, 0xff];
const EDGE_TEXT = [...'/+#?&;=%\\",@ \r\n\0é水', '/?', '//', '%2F', '%ff', '\\2c', '🌊', '\ud83c', '__proto__', '-1'];

/** Up to three edits, each of which drops, repeats, replaces, inserts or cuts off something. */
function mutate(random, original, fresh) {
  const items = [...original];
  for (let edits = random.below(4); edits > 0; edits--) {
    const at = random.below(items.length + 1);
    const span = random.between(1, 8);
    random.pick([
      () => items.splice(at, span),
      () => items.splice(at, 0, ...items.slice(at, at + span)),
      () => items.splice(at, 1, fresh()),
      () => items.splice(at, 1, fresh()),
      () => items.splice(at, 0, fresh()),
      () => items.splice(at),
    ])();
  }
  return items;
}

export function mutateBytes(random, bytes) {
  return Buffer.from(mutate(random, bytes, () => (random.chance(0.5) ? random.pick(EDGE_BYTES) : random.below(256))));
}

export function mutateText(random, text) {
  const printable = () => String.fromCharCode(random.between(0x20, 0x7e));
  return mutate(random, text, () => (random.chance(0.7) ? random.pick(EDGE_TEXT) : printable())).join('');
}
