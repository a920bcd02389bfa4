import { channel } from 'node:diagnostics_channel';
import type { MessagePort } from 'node:worker_threads';
import { failure } from '../../hono/failure.ts';
import type { RegistryListener } from '../../mailboxes/registry.ts';
import type { Handover } from '../../mailboxes/shard.ts';
import { createMappers } from '../../mapping/mappers.ts';
import { type Actor, type ActorContext, actorName } from '../../runtime/actor.ts';
import { monotonicNow } from '../../util/clock.ts';
import { startWatchdog } from '../../util/watchdog.ts';
import { drain } from './drain.ts';
import { ShardConsole } from './inspection/shard-console.ts';
import { TICK_MS } from './session/deadlines.ts';
import { Shard } from './shard.ts';
import { createTransports } from './transport/transports.ts';

const OUT_OF_FILES = failure('open-file-limit', 'the process is out of file descriptors');

/** Owns a share of the device connections. */
export async function createShardActor(context: ActorContext): Promise<Actor> {
  const { settings, files } = context;
  const shard = new Shard(context, await createMappers(settings, files));
  const transports = await createTransports(context, shard.frame);
  const stopTicking = startWatchdog(TICK_MS, (now) => shard.tick(now));
  const shardConsole = new ShardConsole(shard, actorName(context.id));
  let socketPort: MessagePort | undefined;
  // Lets the simulation in perf/ open connections that have no socket.
  channel('mooring:shard-started').publish({ transports });
  context.setReady(true);

  return {
    takeSockets(port) {
      socketPort = port.on('message', ({ accepted, isCrowded }: Handover) => {
        shard.open(transports.open(accepted));
        if (isCrowded) shard.pending.evictSilent(OUT_OF_FILES);
      });
    },
    connect(peer, kind, port) {
      if (kind === 'messages') shard.network.open(peer, port);
      else if (peer.kind === 'command') shard.commands.connect(peer.index, port);
      else {
        // A new registry actor has new meters, and may have missed changes.
        shard.permissions.expireAll();
        shard.registry.open(port, registryListener(shard));
        shard.connectHandler.restore(shard.sessions.values());
      }
    },
    serveConsole: (port) => shardConsole.open(port),
    status: () => ({
      mailboxDepth: shard.depth,
      closes: shard.observer.closes.recent,
    }),
    async stop() {
      const { drainMs, startupTimeoutMs } = settings.runtime;
      await drain(shard, drainMs, monotonicNow() + drainMs + startupTimeoutMs / 2);
      await shard.statusReporter.stop();
      transports.close();
      stopTicking();
      socketPort?.close();
      shardConsole.close();
      shard.network.close();
      shard.registry.close();
      shard.commands.close();
    },
  };
}

function registryListener(shard: Shard): RegistryListener {
  return {
    changed(changes) {
      for (const change of changes) shard.permissions.apply(change);
    },
    changesMissed: (isCertain) => shard.permissions.expireAll(isCertain),
    tenantIdle(tenantId) {
      shard.observer.messages.forget(tenantId);
      // Its routes still count into the forgotten series.
      shard.permissions.rebuildRoutes(tenantId);
    },
    countsLost() {
      shard.permissions.expireTenants();
      shard.connectHandler.restore(shard.sessions.values());
    },
    routingChanged() {},
    dismiss: (connectionId, cause) => shard.dismiss(connectionId, cause),
  };
}
