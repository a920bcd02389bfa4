import { readFileSync } from 'node:fs';
import type { MessagePort } from 'node:worker_threads';
import type { RuntimeSettings } from '../../config/settings.ts';
import { type Failure, failure, messageOf } from '../../hono/failure.ts';
import { type Accepted, discard, type Handover, handOver } from '../../mailboxes/shard.ts';
import type { CloseLog } from '../../observability/close-log.ts';
import { pendingSockets } from '../../runtime/shared-counters.ts';
import type { AcceptTarget } from './accept-batcher.ts';
import type { MemoryGuard } from './memory-guard.ts';
import type { SupervisedActor } from './supervised-actor.ts';
import type { Supervisor } from './supervisor.ts';

/** Descriptors kept from devices, so that health checks, peers and restarted actors still get theirs. */
const RESERVED_FILES = 96;
const RESERVED_FILES_PER_ACTOR = 8;
/** Within this many of the ceiling, a new connection costs a silent one its place. */
const CROWDED_MARGIN = 16;
const BUSY_LOGINS_PER_SHARD = 16;
const NO_SHARD = failure('actor-unavailable', 'no shard is running');

interface Destination {
  readonly shard: SupervisedActor;
  load: number;
  readonly handovers: Handover[];
}

/** Gives each accepted socket, still unread, to the shard that has the fewest. */
export class Placement implements AcceptTarget {
  fileLimit = openFileLimit();
  readonly #supervisor: Supervisor;
  readonly #runtime: RuntimeSettings;
  readonly #closes: CloseLog;
  readonly #memory: MemoryGuard;

  constructor(supervisor: Supervisor, runtime: RuntimeSettings, closes: CloseLog, memory: MemoryGuard) {
    this.#supervisor = supervisor;
    this.#runtime = runtime;
    this.#closes = closes;
    this.#memory = memory;
  }

  place(batch: readonly Accepted[]): void {
    this.#memory.check();
    this.#supervisor.addShardsIfFull();
    const { sockets, socketCeiling } = this.#supervisor.counters;
    const reserve = RESERVED_FILES + RESERVED_FILES_PER_ACTOR * this.#supervisor.actors.length;
    const ceiling = Math.max(this.fileLimit - reserve, this.fileLimit / 2);
    Atomics.store(socketCeiling, 0, Math.min(ceiling - CROWDED_MARGIN, 2 ** 31 - 1));

    const destinations = this.#supervisor.shards.map(
      (shard): Destination => ({ shard, load: Atomics.load(sockets, shard.id.index), handovers: [] }),
    );
    let total = destinations.reduce((sum, { load }) => sum + load, 0);
    for (const accepted of batch) {
      if (destinations.length === 0) this.#refuse(accepted, NO_SHARD);
      else if (total >= ceiling) {
        this.#refuse(accepted, failure('open-file-limit', `the process may open ${this.fileLimit} files`));
      } else {
        const emptiest = destinations.reduce((best, other) => (other.load < best.load ? other : best));
        emptiest.handovers.push({ accepted, isCrowded: total >= ceiling - CROWDED_MARGIN });
        emptiest.load++;
        total++;
      }
    }
    for (const destination of destinations) if (destination.handovers.length > 0) this.#give(destination);
  }

  isBusy(): boolean {
    const { singleThread, maxBatchDelayMs, shards } = this.#runtime;
    // On one thread, main's sleep would stop the shards too.
    if (singleThread || maxBatchDelayMs === 0) return false;
    const pending = pendingSockets(this.#supervisor.counters).reduce((sum, count) => sum + count, 0);
    return pending >= BUSY_LOGINS_PER_SHARD * shards;
  }

  #give({ shard, handovers }: Destination): void {
    try {
      handOver(shard.sockets as MessagePort, handovers);
      Atomics.add(this.#supervisor.counters.sockets, shard.id.index, handovers.length);
    } catch (error) {
      for (const { accepted } of handovers) this.#refuse(accepted, failure('internal-error', messageOf(error)));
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
