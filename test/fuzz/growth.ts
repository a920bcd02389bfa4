// Finds inputs whose time grows faster than their size, by building each at two sizes.
import { seededRandom } from '../support/random.ts';

/** The larger is the most that an MQTT string or control packet can have. */
const [SMALL, LARGE] = [4096, 65_535];
/** Linear work costs the same per byte at both sizes, and quadratic work 16 times as much. */
const MAX_COST_RATIO = 5;
/** What is faster than this at the larger size harms nobody, and is too short to judge. */
const HARMLESS_MS = 3;
const ROUNDS = 6;

/** Only this thread's own time counts, so waiting for a busy machine does not. */
function threadMs() {
  const { user, system } = process.threadCpuUsage();
  return (user + system) / 1000;
}

/** The time of one run. Some kernels count it in ticks of several milliseconds, so it is averaged over `leastMs`. */
function timeOf(run, leastMs, now) {
  const start = now();
  for (let runs = 1; ; runs++) {
    run();
    const spent = now() - start;
    if (spent >= leastMs) return spent / runs;
  }
}

/**
 * `prepare(size)` builds an input and returns the work on it. Returns the times if they grow too fast. Compiling,
 * collecting garbage and other processes only ever add time, so each round must agree, and the best times count.
 */
export function excessGrowth(prepare, now = threadMs) {
  const large = prepare(LARGE);
  if (timeOf(large, 0, now) < HARMLESS_MS) return undefined;
  const small = prepare(SMALL);
  let [smallMs, largeMs] = [Number.POSITIVE_INFINITY, Number.POSITIVE_INFINITY];
  for (let round = 1; round <= ROUNDS; round++) {
    smallMs = Math.min(smallMs, timeOf(small, 5 * round, now));
    largeMs = Math.min(largeMs, timeOf(large, 5 * round, now));
    if (largeMs < HARMLESS_MS || largeMs / LARGE < (MAX_COST_RATIO * smallMs) / SMALL) return undefined;
  }
  return `${smallMs.toFixed(2)} ms for ${SMALL} bytes, but ${largeMs.toFixed(2)} ms for ${LARGE}`;
}

/** A target has `generate(random)`, which gives a recipe, and `prepare(recipe, size)`. Throws at the first excess. */
export function fuzzGrowth(name, target, seed, runs) {
  const random = seededRandom(seed);
  for (let run = 1; run <= runs; run++) {
    const recipe = target.generate(random);
    const excess = excessGrowth((size) => target.prepare(recipe, size));
    if (excess) throw new Error(`${name}, seed ${seed}, run ${run}: ${excess}: ${JSON.stringify(recipe)}`);
  }
}
