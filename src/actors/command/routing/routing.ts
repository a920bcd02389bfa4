import { type Failure, failure } from '../../../hono/failure.ts';
import type { DeviceRef } from '../../../hono/model.ts';
import type { LastGateway } from '../../../mailboxes/command.ts';
import type { MessageSink } from '../../../mailboxes/network/batch-server.ts';
import type { LinkStatus } from '../../../observability/status.ts';
import type { Span } from '../../../tracing/span.ts';
import type { HeldAssertion } from '../registry-answers.ts';

/**
 * Why a subscription is over. `ended` and `stopped`, by this adapter's stop, are the ones that applications may hear
 * of. `replaced`: another subscription holds the id. `silenced`: the registry no longer knows the device. `refused`:
 * its `open` failed.
 */
export type Ending = 'ended' | 'stopped' | 'replaced' | 'silenced' | 'refused';

/** Its assertion may have expired. */
export interface AssertedDevice extends DeviceRef, HeldAssertion {
  /** When its connection first asked for it, in epoch milliseconds; 0 if that is not known. */
  readonly madeAt: number;
  /** When it last did. */
  readonly since: number;
}

/** What is still to be told to a peer. */
export interface Backlog {
  readonly depth: number;
  allDone(): Promise<void>;
  stop(): void;
}

/**
 * How commands find this process, and how applications learn who is ready for them. The calls for one subscribed id
 * never overlap, and each `open` or `reopen` is followed by one `close`.
 */
export interface Routing {
  readonly backlogs: readonly Backlog[];
  /** Resolves when commands can arrive, and announces the subscription if they can. */
  open(subscription: AssertedDevice, span?: Span): Promise<Failure | undefined>;
  /** For a subscription that was announced before this actor restarted, or by another routing. */
  reopen(subscription: AssertedDevice): void;
  close(subscription: AssertedDevice, ending: Ending, span?: Span): void;
  setLastGateway(lastGateway: LastGateway): void;
  tenantIdle(tenantId: string): void;
  /** A device has confirmed or refused a command whose sender could not be told. */
  concluded?(key: string, result: Failure | undefined): void;
  /** The registry has lost data, or has been given another's. */
  historyChanged?(): void;
  /** For the responses that the registry takes. */
  responseSink?(address: string): MessageSink | Failure;
  links(): Iterable<{ readonly working: number; status(): LinkStatus }>;
  /** Resolves when the commands that are under way have their outcomes. */
  stop(): Promise<void>;
}

/** With Kafka as the only network and no Command Router, nobody could send this process a command. */
export const NO_ROUTING: Routing = {
  backlogs: [],
  open: async () =>
    failure('network-unavailable', 'commands need an AMQP network, a Command Router, or a registry with --commands'),
  reopen() {},
  close() {},
  setLastGateway() {},
  tenantIdle() {},
  links: () => [],
  stop: async () => {},
};
