import { mutateText } from './mutate.ts';

/** What makes a search start over or a decoder look back. The last two are combining marks of different classes. */
const UNITS = [...' \r\\/?&=%0a.,+"([İΣ\uFFFD', '\\2c', '%41', '/?', '\u0301\u0316', '\uff9e\u0301'];

/** Escapes and Base64 come in twos, threes and fours. Whether a text is valid must not depend on its size. */
const STEP = 12;

/** A damaged text in pieces. Those at odd positions are to be repeated. */
export function pickStretch(random, original) {
  const text = [...mutateText(random, original).toWellFormed()];
  const pieces = [];
  for (let parts = random.between(1, 2); parts > 0; parts--) {
    pieces.push(text.splice(0, random.below(text.length + 1)).join(''));
    pieces.push((random.chance(0.5) && text.splice(0, random.between(1, 8)).join('')) || random.pick(UNITS));
  }
  return [...pieces, text.join('')];
}

/** The text of at most `size` bytes, unless its fixed pieces alone have more. */
export function stretch(pieces, size) {
  const share = Math.max(0, size - Buffer.byteLength(pieces.join(''))) / Math.floor(pieces.length / 2);
  const timesOf = (piece) => STEP * Math.floor(share / Buffer.byteLength(piece) / STEP);
  return pieces.map((piece, at) => (at % 2 ? piece.repeat(timesOf(piece)) : piece)).join('');
}
