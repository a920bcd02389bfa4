// The JSON of the console's API, which docs/console.md describes. Times are in epoch milliseconds.
// It has only types, and is all that the browser's code knows of the adapter.
import type { CloseRecord, LinkStatus, PeerStatus, TenantUsage } from './status.ts';

/** Each field that is given must match exactly. */
export interface ClientFilter {
  readonly tenant?: string | undefined;
  /** A device id or an auth-id, with or without `@tenant`. A gateway matches the devices that it acts for. */
  readonly device?: string | undefined;
  readonly clientId?: string | undefined;
  /** With or without the port. */
  readonly address?: string | undefined;
}

export interface ConnectionSummary {
  readonly id: string;
  /** The name of the instance that has it. Main adds it. */
  readonly instance?: string | undefined;
  /** The next three are missing for an anonymous client. */
  readonly tenantId?: string | undefined;
  readonly deviceId?: string | undefined;
  readonly authId?: string | undefined;
  readonly clientId: string;
  readonly address?: string | undefined;
  readonly transport: 'mqtt' | 'mqtts' | 'ws' | 'wss';
  readonly mqttVersion: '3.1' | '3.1.1' | '5';
  readonly login: 'password' | 'certificate' | 'token' | 'anonymous';
  readonly connectedAt: number;
  readonly silentSeconds: number;
  readonly counts: ConnectionCounts;
}

export interface ConnectionCounts {
  readonly messages: number;
  readonly payloadBytes: number;
  /** Messages that wait for their outcome. */
  readonly unanswered: number;
  readonly commands: number;
  readonly refusals: number;
  readonly subscriptions: number;
  /** Those that it acts for, besides its own. */
  readonly devices: number;
}

/** An answer that is made of all instances' answers. */
export interface Gathered {
  /** How many instances were asked. */
  readonly instances: number;
  /** The names of those that did not answer in time, and `the registry` if that did not. */
  readonly missing: readonly string[];
}

export interface ConnectionPage extends Gathered {
  readonly connections: readonly ConnectionSummary[];
  /** How many match, on all pages. */
  readonly total: number;
  /** The value of `after` for the next page. */
  readonly next?: string | undefined;
  /** False if a shard or an instance did not answer in time, so that its connections are missing. */
  readonly complete: boolean;
}

export interface TlsDetails {
  readonly version?: string | undefined;
  readonly cipherSuite?: string | undefined;
  readonly serverName?: string | undefined;
  readonly resumed: boolean;
  readonly certificate?: { readonly subject: string; readonly issuer: string; readonly notAfter: number } | undefined;
}

export interface RefusalRecord {
  readonly at: number;
  readonly reason: string;
  readonly detail: string;
  readonly topic?: string | undefined;
  /** How often in a row. `at` is the last time. */
  readonly count: number;
}

export interface ConnectionDetails extends ConnectionSummary {
  readonly shard: string;
  readonly tls?: TlsDetails | undefined;
  readonly tokenValidUntil?: number | undefined;
  readonly keepAliveSeconds: number;
  readonly hasWill: boolean;
  /** The first of each list. `counts` says how many there are. */
  readonly subscriptions: readonly { readonly filter: string; readonly qos: number }[];
  readonly devices: readonly { readonly tenantId: string; readonly deviceId: string }[];
  /** Newest first. */
  readonly refusals: readonly RefusalRecord[];
}

export interface RefusalRow extends CloseRecord {
  readonly advice: string;
  /** Where the last repeat was. */
  readonly instance?: string | undefined;
}

export interface RefusalList extends Gathered {
  readonly refusals: readonly RefusalRow[];
}

/** An adapter process, as it describes itself to the site. */
export interface InstanceFacts {
  readonly id: string;
  /** Its host and health port. */
  readonly name: string;
  readonly version: string;
  readonly startedAt: number;
  readonly ready: boolean;
  /** Missing in its first seconds. */
  readonly load?: HistoryPoint | undefined;
}

export interface Instance extends InstanceFacts {
  readonly alive: boolean;
  readonly seenAt: number;
}

export interface InstanceList {
  /** `off`: the registry is not Mooring's own. `unreachable`: it does not answer, so the list is the last one known. */
  readonly site: 'on' | 'off' | 'unreachable';
  /** The id of the instance that answers. */
  readonly self: string;
  readonly instances: readonly Instance[];
}

export interface Incident {
  readonly at: number;
  readonly reason: string;
}

/** A device of the bundled registry, with its status. */
export interface RegisteredDevice {
  readonly tenantId: string;
  readonly deviceId: string;
  readonly connected: boolean;
  /** The next four are of its newest connection. */
  readonly instance?: string | undefined;
  readonly address?: string | undefined;
  readonly connectedAt?: number | undefined;
  readonly via?: string | undefined;
  readonly lastSeen?: number | undefined;
  readonly lastDisconnect?: Incident | undefined;
  readonly lastRefusal?: Incident | undefined;
}

export interface DevicePage {
  readonly devices: readonly RegisteredDevice[];
  /** The value of `after` for the next page. */
  readonly next?: string | undefined;
}

export interface CommandOrder {
  readonly tenant: string;
  readonly device: string;
  readonly name: string;
  readonly payload?: string | undefined;
  readonly contentType?: string | undefined;
  /** In seconds. */
  readonly ttl?: number | undefined;
  readonly oneWay?: boolean | undefined;
  readonly atMostOnce?: boolean | undefined;
  /** An order with a key that is known sends nothing. */
  readonly key?: string | undefined;
}

/** A stored command, and what has become of it at one device. */
export interface DeviceCommand {
  readonly id: string;
  readonly name: string;
  readonly createdAt: number;
  readonly expiresAt: number;
  readonly oneWay: boolean;
  readonly atMostOnce: boolean;
  readonly cancelled: boolean;
  /** How many it was sent to. */
  readonly devices: number;
  readonly state: 'queued' | 'sent' | 'delivered' | 'answered' | 'unconfirmed' | 'expired' | 'cancelled' | 'failed';
  readonly attempts: number;
  readonly reason?: string | undefined;
  readonly response?: { readonly status: number; readonly payload: TracedPayload } | undefined;
}

export interface DeviceCommandPage {
  /** The newest first. */
  readonly commands: readonly DeviceCommand[];
  /** The value of `after` for the next page. */
  readonly next?: string | undefined;
}

export interface TraceRequest extends ClientFilter {
  readonly payloads?: boolean | undefined;
  readonly seconds?: number | undefined;
}

export interface TraceEvent {
  readonly at: number;
  readonly type: 'connection' | 'received' | 'sent' | 'lookup' | 'downstream' | 'outcome' | 'command';
  readonly name: string;
  /** The id of the connection, if it has one. */
  readonly connection?: string | undefined;
  readonly fields: Readonly<Record<string, string | number | boolean | undefined>>;
  readonly failure?: { readonly reason: string; readonly detail: string } | undefined;
  readonly payload?: TracedPayload | undefined;
}

export interface TracedPayload {
  readonly encoding: 'utf8' | 'base64';
  readonly data: string;
  readonly truncated: boolean;
}

export interface TraceSummary {
  readonly id: string;
  readonly filter: ClientFilter;
  readonly payloads: boolean;
  readonly startedAt: number;
  readonly endsAt: number;
  /** `expired`: its time is over. `full`: it has as many events or bytes as it may. */
  readonly state: 'running' | 'stopped' | 'expired' | 'full';
}

export interface TraceList {
  /** Those that run, and then those that have ended, each with the newest first. */
  readonly traces: readonly TraceSummary[];
}

export interface Trace extends TraceSummary {
  /** The names of the instances that do not answer at present, so that their events are missing. */
  readonly missing: readonly string[];
  readonly events: readonly TraceEvent[];
  /** The value of `after` for the events that follow. */
  readonly next: number;
}

/** Rates are averages since the point before. A figure is null if a shard did not answer. */
export interface HistoryPoint {
  readonly at: number;
  readonly connections: number | null;
  readonly forwardedPerSecond: number | null;
  readonly failedPerSecond: number | null;
  readonly loginsPerSecond: number | null;
  readonly refusedLoginsPerSecond: number | null;
  /** The mean time from a message's arrival to its outcome. Null without messages. */
  readonly forwardingMs: number | null;
  /** 100 is one core. */
  readonly cpuPercent: number;
  readonly rssBytes: number;
}

export interface History {
  readonly intervalSeconds: number;
  readonly points: readonly HistoryPoint[];
}

export interface EffectiveSetting {
  readonly name: string;
  readonly value: string;
  /** Where it was set. Missing if it has its default. */
  readonly origin?: string | undefined;
}

export interface About {
  readonly version: string;
  readonly node: string;
  readonly pid: number;
  readonly startedAt: number;
  readonly settings: readonly EffectiveSetting[];
}

export interface ApiError {
  readonly error: string;
}

/** `/status.json`, which is for the console alone. Its counts are totals. */
export interface Status {
  readonly host: string;
  readonly profile: string;
  readonly ready: boolean;
  readonly at: number;
  readonly rssBytes: number;
  readonly connections: number;
  readonly forwarded: number;
  readonly failed: number;
  readonly staleAnswers: number;
  readonly actors: readonly {
    readonly name: string;
    readonly restarts: number;
    readonly state: 'silent' | 'ready' | 'waiting';
    readonly cpuSeconds: number | undefined;
    readonly eventLoopDelaySeconds: number | undefined;
    readonly mailboxDepth: number | undefined;
  }[];
  readonly peers: readonly (PeerStatus & { readonly actor: string })[];
  readonly links: readonly (LinkStatus & { readonly actor: string })[];
  readonly tenants: readonly TenantUsage[];
  readonly closes: readonly RefusalRow[];
}
