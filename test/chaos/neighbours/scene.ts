import { peerSettings, registrySettings, startAdapter } from '../../support/adapter.ts';
import { serverKey } from '../../support/logins.ts';
import { seededRandom } from '../../support/random.ts';
import { until } from '../../support/until.ts';
import { Broker } from '../broker.ts';
import { Fleet } from './fleet.ts';
import { NeighboursLedger } from './ledger.ts';
import { LoginChecker } from './login-checker.ts';
import { Notifier } from './notifier.ts';
import { UnreliableRegistry } from './registry.ts';
import { addTargets } from './revocations.ts';
import { connectSentinel } from './sentinel.ts';

const PATIENCE_MS = 30_000;
/** Hono's request timeout. The cap on the back-off keeps a reconnect within the time that logins wait for one. */
const REGISTRY_TIMES = { REQUEST_TIMEOUT: 200, RECONNECT_MAX_DELAY: 500 };
/** The broker shares a thread with every flood, and its slowness is not what is tested. */
const NETWORK_TIMES = { SEND_MESSAGE_TIMEOUT: 8000 };

/** An adapter with two shards, its peers, and a well-behaved tenant at work. */
export async function startScene(t, { random, deviceCount, revocations, program, tolerant }) {
  const ledger = new NeighboursLedger();
  const [registry, broker] = [await UnreliableRegistry.start(t), await Broker.start(t, ledger)];
  broker.isUnconsumed = (address) => address.includes('unconsumed');
  registry.onOversized = (size, address) =>
    ledger.violated('an oversized request closed a registry link', `${size} bytes to ${address}`);
  const tls = serverKey(t, 'HONO_MQTT');
  const settings = {
    ...registrySettings(registry.port, REGISTRY_TIMES),
    ...peerSettings('MESSAGING', broker.server.port, NETWORK_TIMES),
    ...tls.settings,
    MOORING_REGISTRY_NOTIFICATIONS: true,
    MOORING_SINGLE_THREAD: false,
    // All tenants then share the links of one downstream actor.
    MOORING_LINKS: 1,
  };
  const adapter = await startAdapter(t, settings, { program });
  const scene = {
    t,
    adapter,
    registry,
    broker,
    ledger,
    serverCa: tls.ca,
    notifier: new Notifier(broker),
    tenant: registry.addTenant('good', {}, { maxAge: 1 }),
    expect: (rule, condition, example = 'timed out') =>
      until(condition, PATIENCE_MS).catch(() => ledger.violated(rule, example)),
    recover: async () => (await scene.fleet.serveAll()) && scene.logins.awaitHealthyLogin(),
  };
  await until(() => scene.notifier.isHeard);

  // Before any other client: see `connectSentinel`.
  scene.pingSentinel = await connectSentinel(scene);
  const sentinels = [];
  for (const _ of revocations) sentinels.push(await connectSentinel(scene));

  scene.fleet = new Fleet(scene, seededRandom(random.below(2 ** 32)), deviceCount);
  scene.targets = revocations.map((name, at) => ({
    name,
    sentinel: sentinels[at],
    ...addTargets(scene, name, random),
  }));
  await scene.fleet.serveAll();
  scene.logins = new LoginChecker(scene, tolerant ? 2 : 1);
  return scene;
}
