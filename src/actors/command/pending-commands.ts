import { commandExpiry } from '../../hono/command-expiry.ts';
import { type Failure, failure, isFailure } from '../../hono/failure.ts';
import { deviceKey } from '../../hono/identity.ts';
import type { DeviceId } from '../../hono/model.ts';
import { BoundedMap } from '../../util/bounded-map.ts';
import { monotonicNow } from '../../util/clock.ts';
import { Counts } from '../../util/counts.ts';
import { andThen, type Eventually } from '../../util/eventually.ts';
import { Shares } from '../../util/shares.ts';
import { TransientMap } from '../../util/transient-map.ts';
import { mayPassLater } from './command.ts';
import type { CommandReports, Outcome } from './command-reports.ts';
import { type Arrival, type CommandResult, PendingCommand } from './pending-command.ts';
import { PAUSE_PER_WAITING_MS, retryPauseMs } from './redeliveries.ts';

/** For the commands that are slow or wait. */
const ROOM_BYTES = 128 * 1024 * 1024;
/** For attempts of tenants whose room is used up, so that their sleeping devices do not block those that are awake. */
const RESERVE_BYTES = 64 * 1024 * 1024;
const BYTES_PER_COMMAND = 2048;
/**
 * Then a command goes back where it came from. RabbitMQ ends a session that keeps one for 30 minutes, and a Command
 * Router may have seen its device at another instance.
 */
export const MAX_HOLD_MS = 5 * 60_000;
const MAX_UNREPORTED = 65_536;
const UNREPORTED_MS = 10 * 60_000;

const NO_ROOM = failure('too-many-commands', 'too many commands of the tenant are in progress');
const EXPIRED_IN_DOUBT = failure('command-expired', 'the command expired unconfirmed, and the device may have run it');
const STOPPED = failure('shutting-down', 'the adapter stopped before the outcome of the command was known');

type Index = TransientMap<string, Set<PendingCommand>>;

/** The commands that this process has taken and not yet answered for, whichever way they came. */
export class PendingCommands {
  readonly #reports: CommandReports;
  readonly #onUnreported: ((key: string, result: CommandResult) => void) | undefined;
  readonly #byKey: Index = new TransientMap();
  /** Those that may wait, from their first attempt on. */
  readonly #byDevice: Index = new TransientMap();
  /** Those of them that are between two attempts. */
  readonly #pausing: Index = new TransientMap();
  readonly #waitingByTenant = new Counts();
  readonly #room = new Shares(ROOM_BYTES);
  readonly #reserve = new Shares(RESERVE_BYTES);
  /** By key, what devices have said of commands whose sender could not be told. The next copy gets that result. */
  readonly #unreported = new BoundedMap<string, { result: CommandResult; at: number }>(MAX_UNREPORTED);
  #lookalikes = 0;

  constructor(reports: CommandReports, onUnreported?: (key: string, result: CommandResult) => void) {
    this.#onUnreported = onUnreported;
    this.#reports = reports;
  }

  /** Each is followed by one `end`. */
  admit(arrival: Arrival): PendingCommand {
    const { fingerprint, hasId } = arrival;
    const isLookalike = !hasId && this.#copiesOf(fingerprint).some((other) => !other.arrival.isLost());
    const command = new PendingCommand(arrival, isLookalike ? `${fingerprint}${++this.#lookalikes}` : fingerprint);
    add(this.#byKey, command.key, command);
    const known = this.#unreported.get(command.key);
    if (known === undefined) return command;
    this.#unreported.delete(command.key);
    command.isDuplicate = monotonicNow() - known.at < UNREPORTED_MS;
    if (command.isDuplicate) command.conclude(known.result);
    return command;
  }

  /** Tries until the command has a final result, or has been held for `holdMs`. `onWait` is called before each pause. */
  async deliver(
    command: PendingCommand,
    start: () => Eventually<CommandResult>,
    holdMs: number,
    onWait?: () => void,
  ): Promise<CommandResult> {
    const { device, isLost } = command.arrival;
    const heldUntil = monotonicNow() + holdMs;
    if (holdMs > 0 && !isFailure(device)) {
      add(this.#byDevice, deviceKey(device), command);
      const ahead = this.#pausing.get(deviceKey(device))?.size ?? 0;
      if (ahead > 0 && this.takeRoom(command)) {
        onWait?.();
        await this.#pause(command, device, ahead * PAUSE_PER_WAITING_MS);
      }
    }
    for (;;) {
      const startedAt = monotonicNow();
      const result = await command.attempt(() => this.#attempt(command, start));
      const mayWait = (): boolean => command.mayWait && !isLost();
      if (result === undefined || !mayPassLater(result) || isFailure(device)) return result;
      if (!mayWait() || monotonicNow() >= heldUntil || !this.takeRoom(command)) return result;
      this.#noteWait(command, device, result);
      onWait?.();
      const pauseMs = retryPauseMs(startedAt - command.arrivedAt, this.#waitingByTenant.of(device.tenantId));
      await this.#pause(command, device, startedAt + pauseMs - monotonicNow());
      if (!mayWait() && command.conclusion === undefined) return result;
    }
  }

  /** False if the command's tenant has had its share. */
  takeRoom(command: PendingCommand): boolean {
    const { device } = command.arrival;
    command.hasRoom ||= !isFailure(device) && this.#room.take(device.tenantId, weightOf(command));
    return command.hasRoom;
  }

  end(command: PendingCommand, outcome: Outcome | 'back-in-queue', result: CommandResult): void {
    const { key, arrival, conclusion } = command;
    const { device } = arrival;
    remove(this.#byKey, key, command);
    if (!isFailure(device)) {
      remove(this.#byDevice, deviceKey(device), command);
      if (command.hasRoom) this.#room.giveBack(device.tenantId, weightOf(command));
      if (command.hasWaited) this.#countWaiting(device.tenantId, -1);
    }
    if (outcome !== 'back-in-queue') this.#reports.ended(command, outcome, result);
    else if (result !== undefined && !command.hasWaited) this.#reports.waits(command, result);

    if (outcome === 'delivered' || outcome === 'duplicate' || result?.reason === 'command-refused') {
      for (const copy of this.#conclude(key, result)) copy.isDuplicate = true;
      if (arrival.isLost()) this.concluded(key, result);
    } else if (conclusion !== undefined && conclusion.result !== result) {
      // The news came while it was being given back.
      this.concluded(key, conclusion.result);
    }
  }

  /** The device has confirmed or refused the command with this key, which ends its copies, or else the next one. */
  concluded(key: string, result: CommandResult): void {
    if (this.#byKey.has(key)) this.#conclude(key, result);
    else {
      this.#unreported.set(key, { result, at: monotonicNow() });
      this.#onUnreported?.(key, result);
    }
  }

  /** The device may be able to take its commands now. */
  wake(device: DeviceId): void {
    for (const command of this.#byDevice.get(deviceKey(device)) ?? []) command.wake();
  }

  /** Gives up waiting for devices and other instances. */
  stop(): void {
    for (const command of [...this.#byKey.values()].flatMap((copies) => [...copies])) {
      command.stopWaiting();
      command.conclude(STOPPED);
    }
  }

  /** A device's commands are tried again together, oldest first, so that none overtakes another. */
  async #pause(command: PendingCommand, device: DeviceId, ms: number): Promise<void> {
    const leftMs = command.arrival.expiresAt - Date.now();
    add(this.#pausing, deviceKey(device), command);
    await (leftMs <= ms ? command.pause(leftMs) : command.pause(ms, () => this.wake(device)));
    remove(this.#pausing, deviceKey(device), command);
  }

  #copiesOf(key: string): IteratorObject<PendingCommand> {
    return (this.#byKey.get(key) ?? []).values();
  }

  /** Gives the copies that it has ended. Each of those calls it again as it ends, which then costs nothing. */
  #conclude(key: string, result: CommandResult): PendingCommand[] {
    const [oldest] = this.#copiesOf(key);
    const copies = oldest?.conclusion === undefined ? [...this.#copiesOf(key)] : [];
    for (const copy of copies) copy.conclude(result);
    return copies;
  }

  #attempt(command: PendingCommand, start: () => Eventually<CommandResult>): Eventually<CommandResult> {
    const { device, expiresAt, sharesItsWay } = command.arrival;
    const expiry = commandExpiry(expiresAt, Date.now());
    if (expiry !== undefined && !isFailure(device)) return command.isInDoubt ? EXPIRED_IN_DOUBT : expiry;
    if (!sharesItsWay || isFailure(device) || this.takeRoom(command)) return start();
    if (!this.#reserve.take(device.tenantId, weightOf(command))) return NO_ROOM;
    return andThen(start(), (result) => {
      this.#reserve.giveBack(device.tenantId, weightOf(command));
      return result;
    });
  }

  #noteWait(command: PendingCommand, { tenantId }: DeviceId, cause: Failure): void {
    if (command.hasWaited) return;
    command.hasWaited = true;
    this.#countWaiting(tenantId, 1);
    this.#reports.waits(command, cause);
  }

  #countWaiting(tenantId: string, change: number): void {
    this.#waitingByTenant.add(tenantId, change);
    this.#reports.waiting.add(change);
  }
}

/** Even the largest command fits an empty share. */
function weightOf({ arrival }: PendingCommand): number {
  return Math.min(RESERVE_BYTES / 4, arrival.size + BYTES_PER_COMMAND);
}

function add(index: Index, key: string, command: PendingCommand): void {
  index.getOrInsertComputed(key, () => new Set()).add(command);
}

function remove(index: Index, key: string, command: PendingCommand): void {
  const commands = index.get(key);
  if (commands?.delete(command) && commands.size === 0) index.delete(key);
}
