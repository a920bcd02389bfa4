import type { HttpApp } from '../../../util/http-server.ts';
import { type Access, requireHttpAccess } from '../../access.ts';
import { RegistryError } from '../registry-error.ts';

const MAX_REQUESTS_AT_ONCE = 256;

/** Decides who may use the routes that are added after this call, and how many requests may be at work. */
export function guardRoutes(app: HttpApp, access: Access): void {
  let requests = 0;
  app.addHook('onRequest', async (request) => requireHttpAccess(access, request.raw));
  // Around the handler, since its work goes on when a caller hangs up.
  app.addHook('onRoute', (route) => {
    const { handler } = route;
    route.handler = async function (request, reply) {
      try {
        if (++requests > MAX_REQUESTS_AT_ONCE) throw new RegistryError(503, 'Too many requests at once');
        return await handler.call(this, request, reply);
      } finally {
        requests--;
      }
    };
  });
}
