// What the steps of a run cost the devices.

/** Since the last call. */
export function takeCosts(devices) {
  const disconnected = devices.filter(({ disconnects }) => disconnects > 0).length;
  const longestWaitMs = Math.max(...devices.map((device) => device.longestWaitMs));
  for (const device of devices) Object.assign(device, { disconnects: 0, longestWaitMs: 0 });
  return { disconnected, longestWaitMs };
}

/** One row for each kind of step. */
export function printCosts(steps) {
  const rows = Array.from(Map.groupBy(steps, kindOf), ([kind, ofKind]) => [kind, summaryOf(ofKind)]);
  console.table(Object.fromEntries(rows.sort(([a], [b]) => a.localeCompare(b))));
}

function kindOf({ names }) {
  return names.length > 1 ? 'several at once' : (names[0] ?? 'no fault');
}

function summaryOf(steps) {
  const sorted = (field) => steps.map((step) => Math.round(step[field])).sort((a, b) => a - b);
  const [recoveries, disconnected] = [sorted('recoveryMs'), sorted('disconnected')];
  return {
    times: steps.length,
    'median ms': recoveries[steps.length >> 1],
    'worst ms': recoveries.at(-1),
    disconnected: disconnected.reduce((sum, count) => sum + count),
    'most at once': disconnected.at(-1),
    'longest wait ms': sorted('longestWaitMs').at(-1),
  };
}
