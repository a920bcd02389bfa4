// Clients that never get in. Anybody can name the well-behaved tenant in a CONNECT, so some of them do.
import { fileScope } from '../../support/adapter.ts';
import { connackOf } from '../../support/logins.ts';
import { issue } from '../../support/pki.ts';
import { repeatedly, times, tryLogin, withClients } from './clients.ts';
import { deviceIdOf } from './registry.ts';

const DEPTH = 20_000;
const MAX_CONNECTIONS = 3;

export const BAD_LOGINS = {
  'oversized-client-id'(scene, random) {
    // A control character takes six bytes in JSON, so the last is too large only once it is encoded.
    const clientIds = ['x'.repeat(3000), '\u0001'.repeat(12_000), '\u0001'.repeat(400)];
    return repeatedly(random, { clients: 4 }, (count) =>
      count % 4 === 3
        ? tryLogin(scene, scene.tenant.id, 'x'.repeat(3000), { clientId: 'c' })
        : tryLogin(scene, scene.tenant.id, 'intruder', { clientId: clientIds[count % 4] }),
    );
  },

  async 'oversized-issuer'({ adapter, serverCa }, random) {
    const { key, cert } = issue('x'.repeat(3000));
    const options = { protocol: 'mqtts', ca: serverCa, checkServerIdentity: () => undefined, key, cert };
    const scope = fileScope();
    const logIn = () => connackOf(scope, adapter.ports.mqtts, undefined, undefined, options);
    await repeatedly(random, { clients: 2, pauseMs: 25 }, logIn).finally(scope.close);
  },

  'wrong-passwords': (scene, random) =>
    repeatedly(random, { clients: 16, pauseMs: 40 }, (count) => {
      const authId = random.pick([`d${count % 10}`, `visitor${count % 10}`, `invented${count}`]);
      return tryLogin(scene, scene.tenant.id, authId, { password: Buffer.from(`guess${count}`) });
    }),

  'invented-tenants': (scene, random) =>
    repeatedly(random, { clients: 16, pauseMs: 40 }, () => tryLogin(scene, `invented${random.below(2 ** 32)}`, 'd')),

  'unanswered-lookups'(scene, random) {
    // Either one tenant's lookups of devices hang, or those of many tenants on the link that all tenants share.
    const tenants = times(100, () => scene.registry.addTenant('unanswered'));
    const [first] = tenants;
    const never = () => new Promise(() => {});
    for (const tenant of tenants) tenant.alter = never;
    first.alter = ({ api }) => (api === 'tenant' ? undefined : never());
    return repeatedly(random, { clients: 200, pauseMs: 500 }, (count) =>
      tryLogin(scene, (count % 2 ? first : tenants[(count / 2) % tenants.length]).id, `d${count}`),
    );
  },

  async 'nested-defaults'(scene) {
    const record = { 'resource-limits': { 'max-connections': MAX_CONNECTIONS } };
    const tenant = scene.registry.addTenant('nested', { deep: {}, plain: {} }, { record });
    // Written as text, because JSON.stringify would overflow the stack.
    const body = Buffer.from(`{"device-id":"deep","defaults":${'{"a":'.repeat(DEPTH)}1${'}'.repeat(DEPTH)}}`);
    tenant.alter = (request) =>
      request.api === 'registration' && deviceIdOf(request) === 'deep' ? { status: 200, body } : undefined;
    for (let count = 0; count < MAX_CONNECTIONS; count++) {
      const code = await tryLogin(scene, tenant.id, 'deep');
      if (!(code > 0)) scene.ledger.violated('deeply nested defaults were not refused', code);
    }
    await scene.logins.check(tenant.id, 'plain', "refused logins used up a tenant's connections");
  },

  garbage: (scene, random) =>
    repeatedly(random, { clients: 4, pauseMs: 20 }, () =>
      withClients(scene, async (open) => {
        // Half of them start like a CONNECT, to get past the first check.
        const bytes = [random.pick([0x10, random.below(256)]), ...times(random.below(2000), () => random.below(256))];
        const { socket, closed } = await open();
        socket.end(Buffer.from(bytes));
        await closed;
      }),
    ),
};
