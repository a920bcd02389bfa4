// A fleet loses its server, and comes back to a new process.
import type { Fleet } from '../load/fleet.ts';
import { publishOnce } from '../load/publishers.ts';
import { Serials } from '../load/serials.ts';
import { clockMs } from '../load/stamp.ts';
import { until } from '../peers.ts';
import type { Rig } from '../rig.ts';
import type { Server } from '../servers/server.ts';
import { listenOverflows } from '../usage.ts';
import { PAYLOAD_BYTES } from '../workloads.ts';
import { confirmDelivery } from './burst.ts';
import type { Figures } from './figures.ts';
import { measureJoins } from './fleet.ts';
import { measure } from './measure.ts';

export async function runReconnect(rig: Rig, server: Server, fleet: Fleet): Promise<Figures> {
  if (!server.relaunch) throw new Error('this server cannot be started again');
  const joins = await measureJoins(rig, server, fleet);
  await server.program.stop('SIGKILL');
  await until(() => fleet.clients.every(({ ending }) => ending !== undefined));
  const burst = await rig.consumer.remote.beginBurst(PAYLOAD_BYTES);
  const [retriesBefore, overflowsBefore, acknowledged] = [fleet.retries, listenOverflows(), new Serials()];

  const startedAt = clockMs();
  server.program = await server.relaunch();
  const restartSeconds = (clockMs() - startedAt) / 1000;
  const figures = await measure(rig, server, async () => {
    await fleet.join(!server.isSpared, async (client, serial) => {
      await publishOnce(client, burst, serial);
      acknowledged.add(serial);
    });
    const acknowledgedAt = clockMs();
    const lastAtMs = Math.max(acknowledgedAt, (await confirmDelivery(rig, acknowledged)).lastAtMs);
    return { count: acknowledged.size, lastAtMs, figures: { reconnectSeconds: (lastAtMs - startedAt) / 1000 } };
  });
  fleet.assertConnected();
  const setbacks = { retries: fleet.retries - retriesBefore, listenOverflows: listenOverflows() - overflowsBefore };
  return { ...figures, restartSeconds, ...joins, ...setbacks };
}
