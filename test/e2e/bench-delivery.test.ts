import test from 'ava';
import { Arrivals } from '../../perf/consumer/arrivals.ts';
import { assertDelivered, Serials } from '../../perf/load/serials.ts';
import { clockMs, writeStamp } from '../../perf/load/stamp.ts';

const [BURST, PAYLOAD_BYTES] = [7, 128];

function payload(serial, burst = BURST) {
  const bytes = Buffer.alloc(PAYLOAD_BYTES);
  writeStamp(bytes, bytes.length, { burst, serial, sentAtMs: clockMs() });
  return bytes;
}

/** Messages 0, 1 and 5000 were acknowledged, and the first two have arrived. */
function check(...furtherArrivals) {
  const acknowledged = new Serials();
  for (const serial of [0, 1, 5000]) acknowledged.add(serial);
  const arrivals = new Arrivals(BURST, PAYLOAD_BYTES);
  for (const bytes of [payload(0), payload(1), ...furtherArrivals]) arrivals.record(bytes);
  assertDelivered(acknowledged.marks, arrivals.report().marks);
}

test("the benchmark's delivery check fails for a lost message, whatever arrives in its place", (t) => {
  const standIns = [[], [payload(1)], [payload(2)], [payload(5000, BURST - 1)], [payload(5000).subarray(1)]];
  for (const arrivals of standIns) t.throws(() => check(...arrivals), { message: /delivered: 1, first number 5000/ });
  t.notThrows(() => check(payload(5000)));
});
