const ABSENT = 'absent';

function differing(hono, mooring, prefix = '') {
  return Object.keys({ ...hono, ...mooring })
    .filter((name) => hono[name] !== mooring[name])
    .map((name) => `${prefix}${name}: ${hono[name] ?? ABSENT} | ${mooring[name] ?? ABSENT}`);
}

/** One line for each difference between two runs of a scenario: `what: Hono's | Mooring's`. */
export function differencesBetween(hono, mooring) {
  const ofMessages = Object.keys({ ...hono.messages, ...mooring.messages }).flatMap((address) => {
    const [theirs, ours] = [hono, mooring].map(({ messages }) => messages[address] ?? []);
    const inBoth = theirs.slice(0, ours.length);
    return [
      ...differing({ messages: theirs.length }, { messages: ours.length }, `${address} `),
      ...inBoth.flatMap((fields, at) => differing(fields, ours[at], `${address} ${at + 1} `)),
    ];
  });
  return [...differing(hono.seen, mooring.seen), ...ofMessages];
}
