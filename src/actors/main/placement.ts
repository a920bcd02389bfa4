import { readFileSync } from 'node:fs';
import type { MessagePort } from 'node:worker_threads';
import { type Failure, failure, messageOf } from '../../hono/failure.ts';
import { type Accepted, discard, handOver } from '../../mailboxes/shard.ts';
import type { CloseLog } from '../../observability/close-log.ts';
import type { MemoryGuard } from './memory-guard.ts';
import type { SupervisedActor } from './supervised-actor.ts';
import type { Supervisor } from './supervisor.ts';

/** Descriptors kept from devices, so that health checks, peers and restarted actors still get theirs. */
const RESERVED_FILES = 96;
const RESERVED_FILES_PER_ACTOR = 8;
/** Within this many of the ceiling, a new connection costs a silent one its place. */
const CROWDED_MARGIN = 16;

/** One shard's part of a burst. */
interface Share {
  readonly shard: SupervisedActor;
  load: number;
  readonly connections: Accepted[];
  crowded: number;
}

function openFileLimit(): number {
  try {
    const [, limit] = /^Max open files\s+(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8')) ?? [];
    return Number(limit ?? Number.POSITIVE_INFINITY);
  } catch {
    return Number.POSITIVE_INFINITY;
  }
}

/** Returns the function that gives each accepted socket, still unread, to the shard that has the fewest. */
export function createPlacement(
  supervisor: Supervisor,
  closes: CloseLog,
  memory: MemoryGuard,
): (connections: readonly Accepted[]) => void {
  const { sockets, socketCeiling } = supervisor.counters;
  const fileLimit = openFileLimit();
  const reserve = RESERVED_FILES + RESERVED_FILES_PER_ACTOR * supervisor.actors.length;
  const ceiling = Math.max(fileLimit - reserve, fileLimit / 2);
  Atomics.store(socketCeiling, 0, Math.min(ceiling - CROWDED_MARGIN, 2 ** 31 - 1));
  const load = ({ id }: SupervisedActor): number => Atomics.load(sockets, id.index);

  function refuse(accepted: Accepted, { reason, detail }: Failure): void {
    const address = discard(accepted);
    closes.connection({ kind: 'refused', reason, detail, address });
  }

  function give(shard: SupervisedActor, connections: readonly Accepted[], crowded: number): void {
    try {
      handOver(shard.sockets as MessagePort, { connections, crowded });
      Atomics.add(sockets, shard.id.index, connections.length);
    } catch (error) {
      for (const accepted of connections) refuse(accepted, failure('internal-error', messageOf(error)));
    }
  }

  return (connections) => {
    memory.check();
    const shares = supervisor.shards
      .filter(({ running }) => running)
      .map((shard): Share => ({ shard, load: load(shard), connections: [], crowded: 0 }));
    let total = shares.reduce((sum, share) => sum + share.load, 0);
    for (const accepted of connections) {
      const [share] = shares.sort((a, b) => a.load - b.load);
      if (share === undefined) refuse(accepted, failure('actor-unavailable', 'no shard is running'));
      else if (total >= ceiling)
        refuse(accepted, failure('open-file-limit', `the process may open ${fileLimit} files`));
      else {
        share.connections.push(accepted);
        share.load++;
        if (total++ >= ceiling - CROWDED_MARGIN) share.crowded++;
      }
    }
    for (const share of shares) if (share.connections.length > 0) give(share.shard, share.connections, share.crowded);
  };
}
