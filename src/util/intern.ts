import { BoundedMap } from './bounded-map.ts';

const MAX_TEXTS = 4096;
const MAX_LENGTH = 256;

const known = new BoundedMap<string, string>(MAX_TEXTS);

/**
 * One copy of a text that many devices have in common. Each string that was parsed or has crossed a thread is otherwise
 * a copy of its own.
 */
export function intern<Text extends string>(text: Text): Text {
  const copy = known.get(text) as Text | undefined;
  if (copy === undefined && text.length <= MAX_LENGTH) known.set(text, text);
  return copy ?? text;
}
