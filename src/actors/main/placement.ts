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
): (accepted: Accepted) => void {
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

  function give(shard: SupervisedActor, accepted: Accepted, isCrowded: boolean): void {
    try {
      handOver(shard.sockets as MessagePort, { accepted, isCrowded });
      Atomics.add(sockets, shard.id.index, 1);
    } catch (error) {
      refuse(accepted, failure('internal-error', messageOf(error)));
    }
  }

  return (accepted) => {
    memory.check();
    const shards = supervisor.shards.filter(({ running }) => running);
    const total = shards.reduce((sum, shard) => sum + load(shard), 0);
    const [shard] = shards.sort((a, b) => load(a) - load(b));
    if (shard === undefined) refuse(accepted, failure('actor-unavailable', 'no shard is running'));
    else if (total >= ceiling) refuse(accepted, failure('open-file-limit', `the process may open ${fileLimit} files`));
    else give(shard, accepted, total >= ceiling - CROWDED_MARGIN);
  };
}
