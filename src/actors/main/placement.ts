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

/** Gives each accepted socket, still unread, to the shard that has the fewest. */
export class Placement {
  fileLimit = openFileLimit();
  readonly #supervisor: Supervisor;
  readonly #closes: CloseLog;
  readonly #memory: MemoryGuard;

  constructor(supervisor: Supervisor, closes: CloseLog, memory: MemoryGuard) {
    this.#supervisor = supervisor;
    this.#closes = closes;
    this.#memory = memory;
  }

  readonly place = (accepted: Accepted): void => {
    this.#memory.check();
    this.#supervisor.addShardsIfFull();
    const { actors, shards, counters } = this.#supervisor;
    const reserve = RESERVED_FILES + RESERVED_FILES_PER_ACTOR * actors.length;
    const ceiling = Math.max(this.fileLimit - reserve, this.fileLimit / 2);
    Atomics.store(counters.socketCeiling, 0, Math.min(ceiling - CROWDED_MARGIN, 2 ** 31 - 1));

    let emptiest: SupervisedActor | undefined;
    let fewest = Number.POSITIVE_INFINITY;
    let total = 0;
    for (const shard of shards) {
      const load = Atomics.load(counters.sockets, shard.id.index);
      total += load;
      if (load >= fewest) continue;
      emptiest = shard;
      fewest = load;
    }
    if (emptiest === undefined) this.#refuse(accepted, failure('actor-unavailable', 'no shard is running'));
    else if (total < ceiling) this.#give(emptiest, accepted, total >= ceiling - CROWDED_MARGIN);
    else this.#refuse(accepted, failure('open-file-limit', `the process may open ${this.fileLimit} files`));
  };

  #give(shard: SupervisedActor, accepted: Accepted, isCrowded: boolean): void {
    try {
      handOver(shard.sockets as MessagePort, { accepted, isCrowded });
      Atomics.add(this.#supervisor.counters.sockets, shard.id.index, 1);
    } catch (error) {
      this.#refuse(accepted, failure('internal-error', messageOf(error)));
    }
  }

  #refuse(accepted: Accepted, { reason, detail }: Failure): void {
    const address = discard(accepted);
    this.#closes.connection({ kind: 'refused', reason, detail, address });
  }
}

function openFileLimit(): number {
  try {
    const [, limit] = /^Max open files\s+(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8')) ?? [];
    return Number(limit ?? Number.POSITIVE_INFINITY);
  } catch {
    return Number.POSITIVE_INFINITY;
  }
}
