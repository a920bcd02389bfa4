import type { HttpApp } from '../../../util/http-server.ts';
import { RegistryError } from '../registry-error.ts';
import type { Store } from '../store/store.ts';

/** Answers 200 while the database can be read. */
export function readinessRoute(app: HttpApp, store: Store): void {
  app.get('/readiness', { config: { forAnybody: true } }, async () => {
    await store.changes.latest().catch(() => {
      // The cause may name the database's host.
      throw new RegistryError(503, 'The database cannot be read');
    });
    return { outcome: 'UP' };
  });
}
