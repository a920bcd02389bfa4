const SLOTS = 256;
const MAX_LENGTH = 48;

const texts = new Array<string>(SLOTS).fill('');

/** Decodes UTF-8 that is likely to come again, such as a name. Comparing bytes is cheaper than making a string. */
export function recentText(bytes: Buffer, start: number, end: number): string {
  const length = end - start;
  if (length === 0 || length > MAX_LENGTH) return bytes.toString('utf8', start, end);
  const slot = (31 * length + 7 * (bytes[start] as number) + (bytes[end - 1] as number)) % SLOTS;
  const known = texts[slot] as string;
  let same = 0;
  if (known.length === length) while (same < length && known.charCodeAt(same) === bytes[start + same]) same++;
  if (same === length) return known;
  const text = bytes.toString('utf8', start, end);
  // Only in ASCII is each character its own byte.
  if (/^[ -~]*$/.test(text)) texts[slot] = text;
  return text;
}
