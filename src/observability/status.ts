import type { Reason } from '../hono/failure.ts';
import type { SampleGroup } from './sample-groups.ts';

/** What an actor says of itself. Each list is bounded by its owner. */
export interface ActorStatus {
  /** Work that waits in this actor, or that it waits for. */
  readonly mailboxDepth: number;
  readonly peers?: readonly PeerStatus[];
  readonly links?: readonly LinkStatus[];
  readonly tenants?: readonly TenantUsage[];
  /** Oldest first. */
  readonly closes?: readonly CloseRecord[];
}

export interface PeerStatus {
  readonly name: string;
  readonly address: string;
  readonly up: boolean;
  readonly lastError: string | undefined;
}

export interface LinkStatus {
  readonly address: string;
  readonly role: 'sender' | 'receiver';
  readonly attached: boolean;
  readonly credit: number;
  readonly queued: number;
}

export interface Usage {
  readonly used: number;
  readonly limit: number | undefined;
}

export interface TenantUsage {
  readonly tenantId: string;
  readonly connections: Usage;
  readonly minutes: Usage;
  readonly bytes: Usage;
}

/** What has become of a command that was not delivered. `undelivered` is for Kafka, which has no outcomes. */
export type CommandFate = 'waiting' | 'released' | 'rejected' | 'undelivered';

export interface CloseRecord {
  /** Of the last repeat, which the other fields describe too. */
  readonly at: number;
  readonly firstAt: number;
  readonly count: number;
  readonly kind: 'refused' | 'closed' | CommandFate;
  readonly reason: Reason;
  readonly detail: string;
  readonly tenantId?: string | undefined;
  /** The tenant in the username, if the registry has not confirmed it. */
  readonly claimedTenant?: string | undefined;
  readonly deviceId?: string | undefined;
  /** The client, if it was refused for acting for this device. */
  readonly gatewayId?: string | undefined;
  readonly authId?: string | undefined;
  readonly clientId?: string | undefined;
  readonly address?: string | undefined;
  /** Of the client's certificate. */
  readonly subject?: string | undefined;
  /** Of the PUBLISH, or the filter, that was refused. */
  readonly topic?: string | undefined;
  /** The name of the command that failed. */
  readonly command?: string | undefined;
}

/** An actor's answer when main asks. */
export interface ActorReport {
  readonly status: ActorStatus;
  readonly samples: readonly SampleGroup[];
  /** The longest recent delay of the actor's event loop. */
  readonly eventLoopDelaySeconds: number;
  /** CPU time of the actor's thread, which on a shared thread is everybody's. */
  readonly cpuSeconds: number;
}

export interface ActorHealth {
  readonly name: string;
  readonly restarts: number;
  readonly ready: boolean;
  /** Undefined if the actor is down or did not answer in time. */
  readonly report: ActorReport | undefined;
}

/** The running adapter as the health server sees it. */
export interface AdapterHealth {
  /** Every actor has its peers, and the adapter is not stopping. */
  isReady(): boolean;
  /** Asks every actor, main first. The lists of links and tenants can be long, and come only `withLists`. */
  poll(timeoutMs: number, withLists: boolean): Promise<readonly ActorHealth[]>;
}
