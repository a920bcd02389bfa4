import { fileScope } from '../../support/adapter.ts';
import { ScenarioRun } from './scenario-run.ts';
import { startComparedSite } from './sites.ts';

/** Many scenarios spend their time waiting for a timeout. */
const AT_ONCE = 24;

async function playAll(t, site, scenarios) {
  const runs = Object.entries(scenarios).map(([title, scenario], at) => {
    return { title, scenario, run: new ScenarioRun(t, site, scenario, `tenant-${String(at).padStart(3, '0')}`) };
  });
  const waiting = runs.values();
  const playNext = async () => {
    for (const { scenario, run } of waiting) await scenario.play(run);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, playNext));
  return Object.fromEntries(runs.map(({ title, run }) => [title, run.observations()]));
}

/** Resolves to what each scenario has observed of `hono` or `mooring`, by its title. */
export async function observe(product, { settings, scenarios }) {
  const scope = fileScope();
  try {
    return await playAll(scope, await startComparedSite(scope, product, settings), scenarios);
  } finally {
    await scope.close();
  }
}
