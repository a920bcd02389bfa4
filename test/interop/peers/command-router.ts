import { join } from 'node:path';
import { peerSettings } from '../../support/adapter.ts';
import { freePorts } from './broker-process.ts';
import { startJava } from './hono.ts';

/** Its own logger prints nothing without Quarkus. */
const LIBRARY = ['hono-service-command-router-base', '2.6.0', 'org.slf4j:slf4j-simple:2.0.6'];
const LAUNCHER = join(import.meta.dirname, 'HonoCommandRouter.java');

/**
 * Hono's Command Router. It asks the registry at `registryPort`, and routes commands on the AMQP network at
 * `networkPort` with `login`, or on the Kafka cluster at `kafkaServers`. `settings` points an adapter at it.
 */
export async function startCommandRouter(t, { registryPort, networkPort, login, kafkaServers }) {
  const [port] = await freePorts(1);
  const lives = [];
  async function order(what) {
    lives.at(-1).tell(what);
    await lives.at(-1).next({ kind: 'done' });
  }
  const router = {
    port,
    settings: peerSettings('COMMANDROUTER', port),
    /** All that it has answered, as `{tenantId, subject, properties, annotations, body, status}`. */
    requests: () => lives.flatMap(({ log }) => log).filter(({ kind }) => kind === 'request'),
    /** The instance that last registered the device. */
    instanceOf: (tenantId, deviceId) =>
      router
        .requests()
        .findLast(
          (one) => one.tenantId === tenantId && one.properties.lifespan && one.properties.device_id === deviceId,
        )?.properties.adapter_instance_id,
    /** As when a cache that is a service of its own restarts. */
    emptyCache: () => order({ forget: true }),
    failCache: (fails) => order({ fails }),
    async start() {
      const given = JSON.stringify({ port, registryPort, networkPort, login, kafkaServers });
      lives.push(await startJava(t, LIBRARY, LAUNCHER, given));
      await lives.at(-1).next({ kind: 'ready' });
    },
    async kill() {
      lives.at(-1).kill('SIGKILL');
      await lives.at(-1).exited;
    },
  };
  await router.start();
  return router;
}
