import { type Failure, isFailure } from '../../hono/failure.ts';
import type { ShardTotals } from '../../mailboxes/console.ts';
import { CloseLog } from '../../observability/close-log.ts';
import type { Logger } from '../../observability/log.ts';
import type { Metrics, Series } from '../../observability/metrics.ts';
import type { CommandFate } from '../../observability/status.ts';
import { CommandTraces } from './command-traces.ts';
import type { PendingCommand } from './pending-command.ts';

type Success = 'delivered' | 'forwarded' | 'duplicate';

/** How a command has ended in this process. */
export type Outcome = Success | Exclude<CommandFate, 'waiting'>;

export function successOf({ isDuplicate, isForwarded, conclusion }: PendingCommand): Success {
  if (isDuplicate) return 'duplicate';
  return isForwarded && conclusion === undefined ? 'forwarded' : 'delivered';
}

/** Tells the operator what becomes of commands: in a metric, in the log, in the console and in traces. */
export class CommandReports {
  readonly failures: CloseLog;
  readonly waiting: Series;
  readonly traces = new CommandTraces(() => this.#totals());
  readonly #metrics: Metrics;
  readonly #successes = new Map<Outcome, Series>();
  #failed = 0;

  constructor(log: Logger, metrics: Metrics) {
    this.failures = new CloseLog(log, metrics);
    this.waiting = metrics.gauge('mooring_commands_waiting');
    this.#metrics = metrics;
  }

  waits(command: PendingCommand, cause: Failure): void {
    this.#metrics.counter('mooring_command_waits_total', { reason: cause.reason }).add(1);
    this.#note(command, 'waiting', cause);
  }

  ended(command: PendingCommand, outcome: Outcome, cause: Failure | undefined): void {
    if (cause === undefined) {
      this.#successes.getOrInsertComputed(outcome, () => this.#counter(outcome, 'none')).add(1);
      return;
    }
    this.#failed++;
    this.#counter(outcome, cause.reason).add(1);
    this.#note(command, outcome as CommandFate, cause);
  }

  #counter(outcome: Outcome, reason: string): Series {
    return this.#metrics.counter('mooring_commands_total', { outcome, reason });
  }

  #note({ arrival: { device, name } }: PendingCommand, fate: CommandFate, cause: Failure): void {
    const { reason, detail } = cause;
    this.failures.command({ kind: fate, reason, detail, command: name, ...(isFailure(device) ? {} : device) });
    this.traces.undelivered(device, name, fate, cause);
  }

  /** The shards count the commands that are delivered. */
  #totals(): ShardTotals {
    return { connections: 0, forwarded: 0, forwardingSeconds: 0, failed: this.#failed, logins: 0, refusedLogins: 0 };
  }
}
