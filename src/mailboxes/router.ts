// What an adapter and the bundled registry's Command Router say to each other beyond Hono's API.
import type { Failure } from '../hono/failure.ts';
import { parseObject } from '../hono/json.ts';

/** The capability of a registry that routes commands. Its adapters take them from it, and not from the network. */
export const ROUTES_COMMANDS = 'mooring:commands';
/** That of such a registry if it reads commands from no network, and takes them only over HTTP. */
export const HAS_NO_NETWORK = 'mooring:no-network';
export const ROUTER_API = 'cmd_router';
/** In one request. */
export const MAX_ROUTER_ITEMS = 250;

/** The application properties that the registry adds to a command. It removes those of an application. */
export const STORED_ID = 'mooring-command-id';
export const RESPONSE_WAY = 'mooring-response';
/** The place in Kafka of a command that is not stored. By it an adapter knows a record that was read again. */
export const RECORD_KEY = 'mooring-record';

/** The condition of a rejection whose description is a `CommandFailure` as JSON. */
export const COMMAND_FAILED = 'mooring:command-failed';

export interface CommandFailure extends Pick<Failure, 'reason' | 'status' | 'detail'> {
  readonly mayBeWritten: boolean;
  /** With which the adapter's dialect would reject the command. Undefined if it would release it. */
  readonly condition?: string | undefined;
}

export function readCommandFailure(description: string | undefined): CommandFailure | undefined {
  const json = parseObject(description ?? '');
  return typeof json?.mayBeWritten === 'boolean' ? (json as unknown as CommandFailure) : undefined;
}

export interface SubscriptionChange {
  readonly deviceId: string;
  /** When the connection first subscribed, in epoch milliseconds, or 0 if that is not known. */
  readonly since: number;
  /** `late`: it is not news, so it gives way to a subscription that was made after it. */
  readonly change: 'set' | 'late' | 'remove';
  /** How long ago it happened, which needs no agreement between clocks. */
  readonly ageMs: number;
}

/** What a device has said of a stored command after the outcome of its offer, or on a link that is lost. */
export interface LateResult {
  readonly deviceId: string;
  readonly commandId: string;
  readonly isRefused: boolean;
}

export const CHANGE_SUBSCRIPTIONS = 'change-subscriptions';
export const CONCLUDE_COMMANDS = 'conclude-commands';

/** The reply to `CHANGE_SUBSCRIPTIONS`. */
export interface SubscriptionResults {
  /** The ids that are subscribed at another instance. */
  readonly elsewhere: readonly string[];
}
