import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../../support/random.ts';
import { isInternalError } from '../scene.ts';
import { FAULTS, planSteps } from './plan.ts';
import { REVOCATIONS } from './revocations.ts';
import { startScene } from './scene.ts';

const MAX_STAGGER_MS = 1000;
/** Longer than a cached answer lives. */
const LEAST_STEP_MS = 1500;

/**
 * Runs the `faults` beside a well-behaved tenant, and collects every violation. A `tolerant` run, for a busy machine,
 * gives each login a second try. Figures are judged only for a fault that comes alone, when they are its own.
 */
export async function runNeighbours(t, { seed, deviceCount, program, tolerant, onStep = () => {}, ...plan }) {
  const random = seededRandom(seed);
  const steps = planSteps(random, plan);
  const revocations = steps.flatMap(({ names }) => names).filter((name) => name in REVOCATIONS);
  const scene = await startScene(t, { random, deviceCount, revocations, program, tolerant });
  const { adapter, fleet, ledger, logins } = scene;

  async function runFault(name, alone) {
    // A generator of its own, so that its choices do not depend on how it interleaves with the others.
    const own = seededRandom(random.below(2 ** 32));
    if (!alone) await sleep(own.below(MAX_STAGGER_MS));
    const figure = await FAULTS[name](scene, own).catch((error) =>
      ledger.violated('a fault could not be carried out', `${name}: ${error.message.slice(0, 100)}`),
    );
    if (alone && figure?.exceeds) ledger.violated(figure.rule, figure.text);
    return figure?.text ?? [];
  }

  for (const { names, alone } of steps) {
    const [since, before] = [performance.now(), ledger.violationCounts()];
    const [figures] = await Promise.all([
      Promise.all(names.map((name) => runFault(name, alone))),
      sleep(LEAST_STEP_MS),
    ]);
    // This renews every answer, so that no device's trouble adds up to the grace over several steps.
    const recovered = await scene.recover();
    const added = Array.from(ledger.violationCounts(), ([rule, count]) => [rule, count - (before.get(rule) ?? 0)]);
    const violated = added.filter(([, count]) => count > 0);
    onStep({ names, ms: performance.now() - since, figures: figures.flat(), violated });
    if (!recovered) break;
  }

  await Promise.all([logins.finish(), fleet.finish()]);
  for (const line of adapter.log.filter(isInternalError)) {
    ledger.violated('an internal error', JSON.stringify(line).slice(0, 300));
  }
  const commands = ledger.close();
  return { ...ledger.totals, commands, logins: logins.totals, violations: Object.fromEntries(ledger.violations) };
}
