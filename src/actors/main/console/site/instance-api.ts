// What one instance does for the console of any instance, its own too.
import type { ConnectionQuery, FoundConnections } from '../../../../mailboxes/console.ts';
import type {
  ClientFilter,
  ConnectionDetails,
  ConnectionSummary,
  RefusalRow,
  TraceEvent,
} from '../../../../observability/console-api.ts';

/** Who has asked, for the log. */
export interface Caller {
  readonly operator?: string | undefined;
  readonly forwardedFor?: string | undefined;
  /** The instance whose console was used, if that is another one. */
  readonly console?: string | undefined;
}

export interface Searched {
  /** False if a shard did not answer in time. */
  readonly complete: boolean;
}

export interface FollowRequest {
  readonly id: string;
  readonly filter: ClientFilter;
  readonly payloads: boolean;
  /** How many events of this instance the trace has got. */
  readonly after: number;
  readonly caller: Caller;
}

/** A call may arrive twice. */
export interface InstanceApi {
  search(query: ConnectionQuery): Promise<FoundConnections & Searched>;
  describe(request: {
    readonly id: string;
  }): Promise<{ readonly connection?: ConnectionDetails | undefined } & Searched>;
  disconnect(request: {
    readonly id: string;
    readonly caller: Caller;
  }): Promise<{ readonly connection?: ConnectionSummary | undefined } & Searched>;
  refusals(request: { readonly search?: string | undefined }): Promise<{ readonly refusals: readonly RefusalRow[] }>;
  /** Takes part in another instance's trace for some seconds more, and waits a moment for events. */
  follow(request: FollowRequest): Promise<{ readonly events: readonly TraceEvent[] }>;
  unfollow(request: { readonly id: string }): Promise<object>;
}
