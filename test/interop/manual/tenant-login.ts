// Checks what a broker's page says of a tenant's own login.
import { CLONE } from './machine.ts';

/** A hook for the place where acme's login is set up. It adds acme2, which a careless pattern would take for acme. */
export function keepsTenantsApart({ broker, registryPort, virtualHost = '' }) {
  return async (machine, t) => {
    await machine.run(`mooring tenant add acme2
      mooring device add pump --tenant acme2 --password s3cret
      mooring check --tenant acme2 --registry amqp://127.0.0.1:${registryPort} \\
        --network amqp://mooring:broker-secret@127.0.0.1/${virtualHost}`);
    const application = `${CLONE}/node_modules/.bin/node ${CLONE}/test/interop/manual/tenant-application.ts`;
    const seen = JSON.parse(await machine.run(`${application} ${broker} ${virtualHost}`));
    t.deepEqual(seen.received, { telemetry: 'own', event: 'own', response: 'done' });
    t.deepEqual(seen.commands, { acme: ['own'], acme2: ['operator'] });
    t.true(Object.keys(seen.refusals).length > 0);
    for (const [attempt, refusal] of Object.entries(seen.refusals)) {
      t.regex(refusal, /unauthorized-access|permission|does not exist for address/, attempt);
    }
  };
}
