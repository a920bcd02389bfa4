import { type Failure, isFailure } from '../../hono/failure.ts';
import {
  isNameOf,
  type LiveTraceApi,
  type LiveTraceListener,
  type LiveTraceOrder,
  type ShardTotals,
} from '../../mailboxes/console.ts';
import { LiveTraceWriter } from '../../mailboxes/live-trace-writer.ts';
import { CloseLog } from '../../observability/close-log.ts';
import type { Logger } from '../../observability/log.ts';
import type { Metrics, Series } from '../../observability/metrics.ts';
import type { CommandFate } from '../../observability/status.ts';
import { BatchChannel } from '../../runtime/batch-channel.ts';
import type { PendingCommand } from './pending-command.ts';

type Success = 'delivered' | 'forwarded' | 'duplicate';

/** How a command has ended in this process. */
export type Outcome = Success | Exclude<CommandFate, 'waiting'>;

export function successOf({ isDuplicate, isForwarded, conclusion }: PendingCommand): Success {
  if (isDuplicate) return 'duplicate';
  return isForwarded && conclusion === undefined ? 'forwarded' : 'delivered';
}

/** Tells the operator what becomes of commands: in a metric, in the log, in the console and in traces. */
export class CommandReports implements LiveTraceApi {
  readonly failures: CloseLog;
  readonly waiting: Series;
  /** For the console. */
  readonly main = new BatchChannel<LiveTraceListener>('main');
  readonly #traces = new Map<string, LiveTraceWriter>();
  readonly #metrics: Metrics;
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
    this.#metrics.counter('mooring_commands_total', { outcome, reason: cause?.reason ?? 'none' }).add(1);
    if (cause === undefined) return;
    this.#failed++;
    this.#note(command, outcome as CommandFate, cause);
  }

  startTrace(order: LiveTraceOrder): void {
    this.#traces.set(order.id, new LiveTraceWriter(order, this.main));
  }

  stopTrace(id: string): void {
    this.#traces.delete(id);
  }

  /** The shards count the commands that are delivered. */
  totals(): ShardTotals {
    return { connections: 0, forwarded: 0, forwardingSeconds: 0, failed: this.#failed, logins: 0, refusedLogins: 0 };
  }

  /** Most commands that are not delivered never reach a shard, so they are traced here. */
  #note({ arrival: { device, name } }: PendingCommand, fate: CommandFate, cause: Failure): void {
    const { reason, detail } = cause;
    this.failures.command({ kind: fate, reason, detail, command: name, ...(isFailure(device) ? {} : device) });
    if (isFailure(device)) return;
    const { tenantId, deviceId } = device;
    for (const trace of this.#traces.values()) {
      const { tenant = tenantId, device: named = '' } = trace.filter;
      if (tenant !== tenantId || !isNameOf(named, tenantId, deviceId)) continue;
      trace.write({ type: 'command', name: fate, fields: { name, deviceId }, failure: cause });
    }
  }
}
