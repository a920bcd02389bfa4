// Compares the output that a page shows with what was printed.

/** What differs from run to run, so that a page can show a real example of it. */
const VARYING = [
  [/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z/g, '<date>'],
  [/\b\d\d:\d\d:\d\d(\.\d+)?\b/g, '<time>'],
  [/\b[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\b/g, '<uuid>'],
  [/\s+/g, ' '],
];

const normalize = (line) => VARYING.reduce((text, [pattern, name]) => text.replace(pattern, name), line).trim();

/**
 * Finds each shown line as a whole printed line, in order. `…` stands for any text. Gives the first line that is
 * `missing`, or else the index after the last one found as `end`.
 */
export function findLines(shown, printed) {
  const lines = printed.map(normalize);
  let end = 0;
  for (const line of shown) {
    const pattern = new RegExp(`^${normalize(line).split('…').map(RegExp.escape).join('.*')}$`);
    end = lines.findIndex((candidate, index) => index >= end && pattern.test(candidate)) + 1;
    if (end === 0) return { missing: line };
  }
  return { end };
}
